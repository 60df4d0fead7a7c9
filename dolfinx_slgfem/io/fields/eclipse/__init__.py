"""The reader of Eclipse decks."""
