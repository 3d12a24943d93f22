class Barrier:
    def mu_for(self, product: float) -> float: ...

BARRIERS: dict[str, Barrier]
