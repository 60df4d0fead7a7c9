"""The reader of reservoir decks as cells, connections and wells."""
