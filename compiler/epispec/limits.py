"""The sizes past which input is refused. docs/reference/limits.md states them."""

SPEC_BYTES = 2_000_000
TABLE_BYTES = 50_000_000
TABLE_CELLS = 4_000_000
WORKBOOK_BYTES = 100_000_000  # unpacked
WORKBOOK_CELLS = 1_500_000  # of one sheet
BRACKET_DEPTH = 200
COMPARTMENTS = 1_000_000
FLOWS = 500_000  # as written, with one for each source and none for indices
ELEMENTS = 4_000_000  # of all parameters, definitions and outputs together
OPERATIONS = 50_000_000  # in one evaluation of every flow, with its indices run through
EXPANDED_OPERATIONS = 2_000_000  # the same, for work that writes every element out
PARTITIONED_COMPARTMENTS = 20_000  # finding the infected ones takes memory as the square of this
FORMULA_SIZE = 1_000_000  # terms in a formula with its definitions written out
HISTORY_BYTES = 2**29  # of the steps within the longest delay, for each thread
NOISE_STEPS = 100_000_000  # of one path
OUTPUT_CELLS = 50_000_000
DISEASES = 1_000  # of one indexed force
STAGES = 1_000
INDICES = 12  # of one name
VARIANT_DEPTH = 100
CHECKED_CHARACTERS = 1_500_000  # that `check` builds for variants, counting the base again for each
SERIES_POINTS = 5_000_000  # of a series that repeats, over a whole run
