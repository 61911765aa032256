"""`UncertainSystem`, its constructors, its connections and its operators."""
