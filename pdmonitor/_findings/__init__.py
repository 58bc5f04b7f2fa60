"""The rules that find facts about a result which a reader should know."""
