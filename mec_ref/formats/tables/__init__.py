"""Tables as people save them: from a file to rows of cells, and on to columns or a matrix."""
