"""The notation of the Tiburon toolkit (May & Knight 2006): grammars, transducers, trees and strings as text."""
