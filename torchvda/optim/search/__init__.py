"""The default solver: the proximal distance algorithm on a working set. Start with ``solver``."""
