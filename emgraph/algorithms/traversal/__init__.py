"""The traversal core: every search that other algorithms build on."""
