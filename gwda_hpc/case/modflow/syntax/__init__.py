"""The form of MODFLOW 6's input: files, lines, blocks, arrays and lists. It knows no package."""
