from types import SimpleNamespace

from tests.kernels.support import topic

twins, compiled, both = topic("rollback")


class Plain:
    saved = ("child", "own", "number")


class Own(SimpleNamespace):
    def checkpoint(self, undo):
        undo.append(self.items.pop)


@both
def test_nested_parts_are_put_back_and_special_ones_are_asked(kernels):
    top, child, own, undo = Plain(), Plain(), Own(items=[1]), []
    top.child, top.number, child.own, child.number = child, 1, own, 2
    kernels.remember(top, undo, {Plain: True, Own: False})
    top.child, top.extra, child.number = None, 0, 3
    own.items.append(2)
    for step in reversed(undo):
        step()
    assert vars(top) == {"child": child, "number": 1}
    assert (child.number, own.items) == (2, [1])
