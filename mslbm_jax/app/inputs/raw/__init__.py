"""From a path to bytes, from bytes to text, and from text, a workbook or a frame to a grid of cells."""
