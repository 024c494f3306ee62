"""Operations on weighted tree grammars and context-free grammars."""
