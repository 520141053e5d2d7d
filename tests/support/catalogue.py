"""What a server offers. Tests that cover every index take the list from here."""

INDEXES = ("citrus", "bst-tk", "clht", "clht-lf", "rhash", "rbtree")
ORDERED_INDEXES = ("citrus", "bst-tk", "rbtree")
FLAVOURS = ("counter", "epoch", "time", "tree", "urcu", "eer-prcu", "d-prcu", "deer-prcu")
