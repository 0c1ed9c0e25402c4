"""Checks, benchmarks and studies of hopmap. Run one from the top of the checkout: python3 -m scripts.FOLDER.NAME."""
