from .._method import Method

METHODS: tuple[Method, ...] = ()
