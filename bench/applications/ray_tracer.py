"""A recursive ray tracer, with a new record for every vector and a class for each kind of shape.

It follows RayTrace from Octane, with another scene, and triangles. The check is that each hit lies
on its shape. Argument: pixels on a side.
"""
# OPTIONS: --gc
# ARGS: 8
# BENCH: 600
# SHORT: 190

from __future__ import annotations

import math
from dataclasses import dataclass

NEAR, BOUNCES = 1e-4, 4


@dataclass
class Vector:
    x: float
    y: float
    z: float

    def plus(self, other: Vector) -> Vector:
        return Vector(self.x + other.x, self.y + other.y, self.z + other.z)

    def minus(self, other: Vector) -> Vector:
        return Vector(self.x - other.x, self.y - other.y, self.z - other.z)

    def times(self, factor: float) -> Vector:
        return Vector(self.x * factor, self.y * factor, self.z * factor)

    def filtered(self, other: Vector) -> Vector:
        return Vector(self.x * other.x, self.y * other.y, self.z * other.z)

    def dot(self, other: Vector) -> float:
        return self.x * other.x + self.y * other.y + self.z * other.z

    def cross(self, other: Vector) -> Vector:
        return Vector(self.y * other.z - self.z * other.y, self.z * other.x - self.x * other.z,
                      self.x * other.y - self.y * other.x)

    def unit(self) -> Vector:
        return self.times(1.0 / math.sqrt(self.dot(self)))


@dataclass
class Ray:
    start: Vector
    way: Vector


@dataclass
class Light:
    place: Vector
    colour: Vector


@dataclass
class Hit:
    shape: Shape
    distance: float


@dataclass
class Shape:
    tint: Vector
    shine: float

    def meet(self, ray: Ray) -> Hit | None:
        return None

    def normal(self, point: Vector) -> Vector:
        assert False

    def height(self, point: Vector) -> float:
        """Above the surface."""
        assert False

    def colour(self, point: Vector) -> Vector:
        return self.tint


@dataclass
class Sphere(Shape):
    centre: Vector
    radius: float

    def meet(self, ray: Ray) -> Hit | None:
        offset = self.centre.minus(ray.start)
        along = offset.dot(ray.way)
        depth = self.radius * self.radius - (offset.dot(offset) - along * along)
        return None if along < 0.0 or depth <= 0.0 else Hit(self, along - math.sqrt(depth))

    def normal(self, point: Vector) -> Vector:
        return point.minus(self.centre).unit()

    def height(self, point: Vector) -> float:
        return point.minus(self.centre).dot(self.normal(point)) - self.radius


@dataclass
class Floor(Shape):
    up: Vector

    def meet(self, ray: Ray) -> Hit | None:
        slope = self.up.dot(ray.way)
        return None if slope >= -NEAR else Hit(self, self.up.dot(ray.start) / -slope)

    def normal(self, point: Vector) -> Vector:
        return self.up

    def height(self, point: Vector) -> float:
        return self.up.dot(point)

    def colour(self, point: Vector) -> Vector:
        is_light = (math.floor(point.x) + math.floor(point.z)) % 2 == 0
        return self.tint if is_light else self.tint.times(0.2)


@dataclass
class Triangle(Shape):
    corner: Vector
    first: Vector
    second: Vector

    def meet(self, ray: Ray) -> Hit | None:
        across = ray.way.cross(self.second)
        area = self.first.dot(across)
        if abs(area) < 1e-6:
            return None
        offset = ray.start.minus(self.corner)
        u = offset.dot(across) / area
        if not 0.0 <= u <= 1.0:
            return None
        turned = offset.cross(self.first)
        v = ray.way.dot(turned) / area
        return None if v < 0.0 or u + v > 1.0 else Hit(self, self.second.dot(turned) / area)

    def normal(self, point: Vector) -> Vector:
        return self.first.cross(self.second).unit()

    def height(self, point: Vector) -> float:
        return point.minus(self.corner).dot(self.normal(point))


@dataclass
class Scene:
    shapes: list[Shape]
    lights: list[Light]

    def nearest(self, ray: Ray) -> Hit | None:
        best: Hit | None = None
        for shape in self.shapes:
            hit = shape.meet(ray)
            if hit is not None and hit.distance > NEAR and (
                    best is None or hit.distance < best.distance):
                best = hit
        return best

    def lit(self, shape: Shape, point: Vector, normal: Vector, mirrored: Vector,
            light: Light) -> Vector:
        way = light.place.minus(point).unit()
        if way.dot(normal) <= 0.0 or self.nearest(Ray(point, way)) is not None:
            return Vector(0.0, 0.0, 0.0)
        colour = light.colour.times(way.dot(normal)).filtered(shape.colour(point))
        glint = way.dot(mirrored)
        if glint <= 0.0:
            return colour
        for _ in range(5):
            glint *= glint
        return colour.plus(light.colour.times(glint * shape.shine))

    def trace(self, ray: Ray, bounces: int) -> Vector:
        hit = self.nearest(ray)
        if hit is None:
            return Vector(0.1, 0.1, 0.2)
        shape, point = hit.shape, ray.start.plus(ray.way.times(hit.distance))
        assert abs(shape.height(point)) < 1e-3
        normal = shape.normal(point)
        mirrored = ray.way.minus(normal.times(2.0 * normal.dot(ray.way)))
        colour = Vector(0.02, 0.02, 0.02)
        for light in self.lights:
            colour = colour.plus(self.lit(shape, point, normal, mirrored, light))
        if bounces > 0 and shape.shine > 0.0:
            colour = colour.plus(self.trace(Ray(point, mirrored), bounces - 1).times(shape.shine))
        return colour


def make_scene() -> Scene:
    shapes: list[Shape] = [Floor(Vector(1.0, 1.0, 1.0), 0.3, Vector(0.0, 1.0, 0.0))] * 13
    for i in range(4):
        x = 2.0 * i - 3.0
        shapes[3 * i + 1] = Sphere(Vector(0.9, 0.5, 0.2), 0.5, Vector(x, 0.8, 5.0 + x * 0.3), 0.8)
        shapes[3 * i + 2] = Sphere(Vector(0.2, 0.5, 0.9), 0.0, Vector(x + 0.5, 0.3, 3.0), 0.3)
        shapes[3 * i + 3] = Triangle(Vector(0.5, 0.9, 0.5), 0.4, Vector(x, 0.0, 8.0),
                                     Vector(0.5, 3.0, 0.0), Vector(1.7, 0.0, 0.3))
    return Scene(shapes, [Light(Vector(-4.0, 6.0, 0.0), Vector(0.5, 0.1, 0.1)),
                          Light(Vector(3.0, 5.0, 2.0), Vector(0.1, 0.5, 0.1)),
                          Light(Vector(0.0, 9.0, -3.0), Vector(0.3, 0.3, 0.6))])


def main(size: int) -> None:
    scene = make_scene()
    total = Vector(0.0, 0.0, 0.0)
    for row in range(size):
        for column in range(size):
            way = Vector(column / size - 0.5, 0.3 - row / size, 0.8).unit()
            total = total.plus(scene.trace(Ray(Vector(0.0, 1.5, -1.0), way), BOUNCES))
    print(int(1000 * total.x), int(1000 * total.y), int(1000 * total.z))
