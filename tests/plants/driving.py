"""Run a plant in a diagram from tables of inputs."""

from blocks import Diagram, Table


def drive(plant, engine="reference", **inputs):
    diagram = Diagram(dt=plant.dt)
    for port, values in inputs.items():
        diagram.add(f"{port} source", Table(values), out=port)
    diagram.add("plant", plant, out="y", **{port: port for port in inputs})
    return diagram.simulate(steps=len(inputs["u"]), engine=engine)["y"]
