# A problem of optimal control that is no orbit: the quickest slide from one point to another.
# Run: python brachistochrone.py

from sympy import cos, sin, symbols

import symorb

if __name__ == "__main__":
    x, depth, speed, slope, g = symbols("x depth speed slope g", real=True)
    rates = {x: speed * cos(slope), depth: speed * sin(slope), speed: g * sin(slope)}
    extremals = symorb.pontryagin(rates, 1, [symorb.controls.Angle(slope)])
    print(extremals)
    best = symorb.shoot(extremals, {"x": 0, "depth": 0, "speed": 0}, {"x": 10, "depth": 5}, parameters={"g": 9.81})
    print(best)
    best.plot("brachistochrone.png")
