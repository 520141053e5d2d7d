"""What a server offers. Tests that cover every index take the list from here."""

INDEXES = ("citrus", "bst-tk", "clht")
ORDERED_INDEXES = ("citrus", "bst-tk")
FLAVOURS = ("counter", "eer-prcu", "d-prcu", "deer-prcu")
