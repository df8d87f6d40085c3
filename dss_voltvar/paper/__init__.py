"""The paper's own algorithms: projected Adam, the inner convex program and the MINLP."""
