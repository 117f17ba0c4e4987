"""Files as people save them: quotes and CDS curves in, tables out."""
