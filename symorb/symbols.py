"""The symbols of forces and equations, for your own expressions. Any symbol of the same name does as well."""

from symorb.symbolic.symbols import A, L, Omega, R, S, T, W, a, e, f, g, h, i, k, mu, omega, p, phi, psi, q, r, t, theta, u, v, vx, vy, vz, x, y, z  # fmt: skip

__all__ = "x y z vx vy vz r v t mu R S T W a A p e i Omega omega theta u q k psi phi f g h L".split()  # noqa: SIM905
