"""The steps of loading a model, each a module. `opendss.loader` calls them in order."""
