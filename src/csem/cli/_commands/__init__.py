"""One module for each analysis. `_app.COMMANDS` names them."""
