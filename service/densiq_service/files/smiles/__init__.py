"""From a table's quotes to smiles that the service takes. Start at `reading`."""
