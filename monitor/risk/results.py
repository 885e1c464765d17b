from monitor.domain.results import BookRisk, HorizonRisk, Measures

__all__ = ["BookRisk", "HorizonRisk", "Measures"]
