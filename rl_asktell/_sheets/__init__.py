"""Tables as people and spreadsheets save them: CSV and workbooks."""
