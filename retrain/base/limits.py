"""Bounds on what one pair may cost. docs/inputs.md lists them for users."""

LINE_CHARACTERS = 10_000_000
"""There is room for the matrix of a document."""
SEGMENT_CHARACTERS = 1_000_000
DEFAULT_LENGTH = 400
"""Words on either side of a sentence pair, unless --max-length says otherwise."""
LONGEST_LENGTH = 1000
"""The most that --max-length may say."""
DOCUMENT_LENGTH = 60_000
"""Words on either side of a pair that is cut into sentence pairs."""
ENTITIES, ENTITY_CHARACTERS = 1000, 10_000
"""How many entities an XML file may declare, and how long each may be once it is expanded."""
TREE_DEPTH = 500
TREE_NODES = 10_000
FOREST_EDGES = 100_000
CHART_EDGES = 500_000
CHART_STEPS = 100_000_000
OUTPUT_SYMBOLS = 100_000
GRAMMAR_RULES, RULES_PER_GIVEN_RULE = 300_000, 10
"""How many rules an operation on grammars may make, and how many more for each rule that it is given."""
PARSE_EDGES = 10_000_000
"""Of the packed parses of one string under a grammar."""
RULES_PER_PAIR = 500_000
PARSERS = 31
"""A rule's parser indicators are the bits of one 32-bit integer."""
NUMBER_GAP = 100_000
"""How many pairs a file that numbers its pairs may skip at once, if no other file says how many there are."""
