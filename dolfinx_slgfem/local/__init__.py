"""Problems on patches, stars and other groups of coarse cells, and the modes made from them."""
