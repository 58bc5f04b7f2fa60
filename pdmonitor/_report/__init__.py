"""The tables, text reports, web pages and workbooks that are made from a result."""
