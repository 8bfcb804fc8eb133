"""From a model and a record to parameters, laws and estimates."""
