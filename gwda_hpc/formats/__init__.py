"""Users' files as arrays and tables: text, spreadsheets, dates, units and rasters. Knows no case."""
