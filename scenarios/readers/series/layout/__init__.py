"""From files to tables: their sheets, and where in each the names and the rows are."""
