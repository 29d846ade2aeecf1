"""How a model is solved. The files here are the path of one solve, and the folders do its work.

    solve        makes a `problem`, and looks up a `method` in the `registry`
    auto         is the method that tries the others in turn, through `running`
    conclusion   decides the status, and returns the `result`

Methods are in `exact`, `heuristics` and `backends`, and share `search`. Every policy passes
`checking`. `extension` holds what a user adds, and `diagnosis` explains why no policy exists.
"""
