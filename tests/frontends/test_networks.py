"""Networks from ONNX files compute what onnx's own evaluator does, with their weights to the last bit."""

import sys
import tomllib
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from commands import certify as command
from hypothesis import given, settings
from hypothesis import strategies as st

import certify
from certify import InputError, Problem
from certify.problem.reader import difference

onnx = pytest.importorskip("onnx")
reference = pytest.importorskip("onnx.reference")
RNG = np.random.default_rng(0)
SHAPES = {"W": (3, 2), "V": (2, 3), "b": (3,), "c": (1, 3), "k": (), "one": (1, 3), "v": (3,)}
WEIGHTS = {name: RNG.normal(size=shape).astype(np.float32) for name, shape in SHAPES.items()}
WEIGHTS |= {"positive": np.float32([1, 2, 3]), "flat": np.array([-1]), "same": np.array([0, 1, -1])}
WEIGHTS |= {"axis": np.array([0]), "low": np.float32(-0.5), "endless": np.float32(np.inf)}
WEIGHTS |= {"far": np.array([-99]), "picks": np.array([2, 0, 0]), "two": np.array([2]), "twice": np.array([1, 2])}
LAYER = ("Gemm x W b", {"transB": 1})


def saved(folder, *steps, shape=("batch", 2), opset=17, weights=WEIGHTS):
    """A step is an operator with its inputs, and perhaps attributes. Results are h0, h1, …, and _ is the last."""
    helper, nodes = onnx.helper, []
    for number, step in enumerate(steps):
        text, attributes = (step, {}) if isinstance(step, str) else step
        op, *inputs = [{"_": f"h{number - 1}", "-": ""}.get(word, word) for word in text.split()]
        nodes.append(helper.make_node(op, inputs, [f"h{number}"], **attributes))
    ends = [[helper.make_tensor_value_info(*each)] for each in (("x", 1, shape), (nodes[-1].output[0], 1, [None]))]
    tensors = [onnx.numpy_helper.from_array(np.asarray(array), name) for name, array in weights.items()]
    model = helper.make_model(helper.make_graph(nodes, "net", *ends, tensors))
    model.opset_import[0].version = opset
    onnx.save(model, folder / "net.onnx")
    return folder / "net.onnx"


ACTIVATIONS = "Relu Tanh Sigmoid Softplus Softsign Abs Exp Sin Cos Neg LeakyRelu Elu Selu HardSigmoid Identity Dropout"
NETWORKS = [
    *([LAYER, f"{name} _"] for name in ACTIVATIONS.split()),
    [LAYER, ("LeakyRelu _", {"alpha": 1.5}), ("Elu _", {"alpha": 0.3}), ("HardSigmoid _", {"beta": 0.1})],
    [("Gemm x V c", {"alpha": 0.3, "beta": -2.0}), "PRelu _ b", "Sigmoid _", "Mul _ h0", "Add _ h1"],
    [("Gemm W x", {"transB": 1}), ("Gemm _ W", {"transA": 1})],
    ["MatMul x V", "Sub b _", "Div _ positive", "Mul k _", "Max _ k b", "Min _ c"],
    [LAYER, ("Gemm _ one", {"transB": 1}), "Mul _ h0", "Squeeze _ axis", "MatMul _ v"],
    ["Transpose W", "MatMul x _", "Reshape _ same", "Flatten _", "Reshape _ flat", "MatMul V _", "Unsqueeze _ axis"],
    [LAYER, "Clip _ low endless", "Clip _ - k", ("Cast _", {"to": 11})],
    [LAYER, "BatchNormalization _ b v b positive"],
    [("Constant", {"value": onnx.numpy_helper.from_array(np.float32([2, 3]))}), "Div x _"],
    ["Transpose x", "Add _ x", "MatMul W _", "MatMul _ V", "Tanh _", "MatMul v _"],
    [
        LAYER,
        ("Concat _ x c", {"axis": 1}),
        ("Gather _ picks", {"axis": 1}),
        "Tile _ twice",
        "Slice _ flat far flat flat",
    ],
    [LAYER, "Shape _", "Gather _ axis", "Mul _ two", "Div _ two", ("Concat flat _", {"axis": 0}), "Reshape h0 _"],
    [LAYER, "Pow _ two", "ReduceSum _ flat", "Sqrt _", "Expand _ twice", "Sum _ x x", "ReduceMean _", "HardSwish _"],
]


@pytest.mark.parametrize("steps", NETWORKS, ids=str)
def test_as_onnx_evaluates_it(steps, tmp_path):
    path = saved(tmp_path, *steps)
    evaluator, points = reference.ReferenceEvaluator(str(path)), 2 * RNG.normal(size=(6, 2)).astype(np.float32)
    expected = [evaluator.run(None, {"x": point[None]})[0].ravel() for point in points]
    assert certify.network(path)(points) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-5)


def test_an_older_clip_has_its_bounds_as_attributes(tmp_path):
    network = certify.network(saved(tmp_path, ("Clip x", {"min": -1.0, "max": 0.5}), opset=9, shape=(2,)))
    assert network([-3, 3]).tolist() == [-1, 0.5]


def test_the_command_and_tracing_give_one_problem_with_exact_weights(tmp_path):
    path = saved(tmp_path, LAYER, "Tanh _", ("Gemm _ one", {"transB": 1}), shape=(32, 2))
    status, out, _ = command("network", path, "--input", "a", "--input", "b/2", "--name", "force")
    assert status == 0
    first = tomllib.loads(out)["parameters"]["force_W1"]
    assert [[Fraction(each) for each in row] for row in first] == WEIGHTS["W"].astype(float).tolist()
    text = '[states]\na = [-1, 1]\nb = [-1, 1]\n[dynamics]\na = "b/4"\nb = "force/50"' + out
    network, box = certify.network(path), {"a": (-1, 1), "b": (-1, 1)}
    traced = Problem.from_function(lambda x, u: [x[1] / 4, u[0] / 50], box, control=lambda x: network([x[0], x[1] / 2]))
    assert difference(text, traced.text) is None
    certify.check(certify.run(traced, jobs=1), Problem(text))


@pytest.mark.parametrize(
    ("steps", "options", "cause"),
    [
        (
            [LAYER, "Softmax _", "Erf _"],
            {},
            "it uses Erf, Softmax, which cannot be read; to stop before it, choose the output 'h0'",
        ),
        ([("Relu x", {"domain": "custom"})], {}, "it uses custom.Relu"),
        ([("Add x b", {"broadcast": 1})], {}, "Add .node 0.: its attribute 'broadcast'"),
        ([LAYER, ("Cast _", {"to": 6})], {}, "rounds a computed value"),
        (["MatMul x W"], {}, "MatMul .node 0.: its inputs do not fit"),
        (["Transpose x", "MatMul _ x"], {}, "a matrix of weights"),
        (["Mul x flat"], {}, "it computes with integers"),
        (["Dropout x"], {"opset": 6}, "drops values at random"),
        (["Transpose x", "Reshape _ flat"], {"shape": (2, 2)}, "may mix the points of its batch"),
        (["Mul x endless"], {}, "a weight is inf"),
        (["Identity W"], {}, "does not depend on the input"),
        (["Relu x"], {"shape": ("batch", "length")}, "a fixed length"),
        (["Transpose W", "MatMul x _", "MatMul _ v", "Mul x _"], {"shape": (2, 2)}, "may mix the points"),
        ([LAYER, ("Gemm _ one", {"transB": 1}), "Transpose _", "Mul x _"], {"shape": (2, 2)}, "may mix the points"),
        (["Slice x flat far axis flat"], {"shape": (2, 2)}, "may mix the points"),
        (["ReduceSum x axis", "Sub x _"], {"shape": (2, 2)}, "may mix the points"),
        (["Shape x", ("Cast _", {"to": 1}), "Div x _"], {"shape": (4, 2)}, "output 1: at x1 = .* ONNX gives"),
        (["Relu nothing"], {}, "not a valid ONNX file"),
        (["MatMul x W"], {"weights": {"W": np.zeros((400, 400), np.float32)}}, "limit of 110,000"),
    ],
)
def test_what_is_no_dense_network_is_refused(steps, options, cause, tmp_path):
    with pytest.raises(InputError, match=f"net.onnx: .*{cause}"):
        certify.network(saved(tmp_path, *steps, **options))


def test_a_normalisation_that_is_still_training_is_refused(tmp_path):
    path = saved(tmp_path, LAYER, "BatchNormalization _ b v b positive", opset=9)
    model = onnx.load(path)
    model.graph.node[1].output.extend(["mean", "variance", "saved_mean", "saved_variance"])
    onnx.save(model, path)
    with pytest.raises(InputError, match="the statistics of its batch"):
        certify.network(path)


def test_bad_files_and_options(tmp_path, monkeypatch):
    path = saved(tmp_path, LAYER)
    (tmp_path / "text").write_text("[states]")
    (tmp_path / "empty").touch()
    for words, cause in [
        ([tmp_path / "absent"], "cannot read it"),
        ([tmp_path / "text"], "not a valid ONNX file"),
        ([tmp_path / "empty"], "not a valid ONNX file"),
        ([path, "--input", "a"], "takes 2 input(s), but got 1"),
        ([path, "--input", "a", "--input", 'b"]\n[x'], "the input"),
        ([path, "--name", "a b"], "a name is made of"),
    ]:
        status, out, err = command("network", *words)
        assert (status, out, cause in err) == (2, "", True)
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert "pip install onnx" in command("network", path)[2]


def assert_as_onnx(path, shape):
    evaluator, points = reference.ReferenceEvaluator(str(path)), RNG.normal(size=(3, *shape)).astype(np.float32)
    expected = np.array([evaluator.run(None, {"x": point})[0].ravel() for point in points])
    assert certify.network(path)(points.reshape(3, -1)) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@settings(max_examples=15, derandomize=True, deadline=None)
@given(st.lists(st.sampled_from([*ACTIVATIONS.split()[:6], "Mul h0", "Sub c", "Max b", "MatMul S"]), max_size=5))
def test_random_networks(tmp_path_factory, steps):
    steps = [" ".join([op, "_", *rest]) for op, *rest in map(str.split, steps)]
    weights = WEIGHTS | {"S": WEIGHTS["W"] @ WEIGHTS["V"]}
    assert_as_onnx(saved(tmp_path_factory.mktemp("net"), LAYER, *steps, weights=weights), (1, 2))


@pytest.mark.parametrize(
    ("shape", "kernels", "options"),
    [
        ((1, 1, 1, 4), (3, 1, 1, 4), {}),
        ((1, 4, 1, 1), (3, 4, 1, 1), {"auto_pad": "VALID"}),
        ((1, 2, 4, 3), (3, 2, 2, 2), {"strides": [2, 1], "pads": [1, 0, 0, 2]}),
        ((1, 4, 6), (2, 2, 2), {"group": 2, "dilations": [2]}),
        ((1, 1, 3, 4), (2, 1, 2, 3), {"auto_pad": "SAME_UPPER"}),
        ((1, 1, 3, 4), (2, 1, 2, 2), {"auto_pad": "SAME_LOWER"}),
    ],
)
def test_convolutions(shape, kernels, options, tmp_path):
    weights = {name: RNG.normal(size=size).astype(np.float32) for name, size in (("K", kernels), ("b", kernels[0]))}
    assert_as_onnx(saved(tmp_path, ("Conv x K b", options), "Tanh _", shape=shape, weights=weights), shape)


def test_an_older_broadcast_starts_at_its_axis(tmp_path):
    steps = [("Sub x positive", {"broadcast": 1, "axis": 1}), "PRelu _ positive", ("Dropout _", {"is_test": 1})]
    network = certify.network(saved(tmp_path, *steps, opset=6, shape=(1, 3, 3)))
    assert network(np.zeros(9)).tolist() == [-1] * 3 + [-4] * 3 + [-9] * 3


def test_an_older_normalisation_uses_its_stored_statistics(tmp_path):
    path = saved(tmp_path, LAYER, ("BatchNormalization _ b v b positive", {"momentum": 0.5}), opset=9)
    expected = WEIGHTS["v"] + WEIGHTS["b"] * (WEIGHTS["W"] @ [1, 2]) / np.sqrt([1, 2, 3])
    assert certify.network(path)([1, 2]) == pytest.approx(expected, rel=1e-4)


def test_several_inputs_and_outputs(tmp_path):
    helper = onnx.helper
    nodes = [helper.make_node("Split", ["x"], ["p", "q"], axis=1), helper.make_node("Mul", ["q", "y"], ["r"])]
    ends = [
        [helper.make_tensor_value_info(name, 1, [1, length]) for name, length in part.items()]
        for part in ({"x": 4, "y": 1}, {"r": 2, "p": 2})
    ]
    model, path = helper.make_model(helper.make_graph(nodes, "net", *ends)), tmp_path / "net.onnx"
    model.opset_import[0].version = 13
    onnx.save(model, path)
    assert certify.network(path)([1, 2, 3, 4, 5]).tolist() == [15, 20, 1, 2]
    assert certify.network(path, outputs=["q", "p"])([1, 2, 3, 4]).tolist() == [3, 4, 1, 2]
    assert tomllib.loads(command("network", path, "--output", "p")[1])["definitions"] == {"u": "[x1, x2]"}
    assert "(b + c)*(d - 1)" in certify.network(path, outputs="r").text(["0", "0", "a", "b + c", "d - 1"]).replace(
        "[a, ", ""
    ).replace("]", "")
    assert "no output 'z'; its outputs are 'r', 'p'" in command("network", path, "--output", "z")[2]
    assert "4 for 'x', 1 for 'y'" in command("network", path, "--input", "a")[2]


def test_a_wrong_reading_is_refused(tmp_path, monkeypatch):
    from certify.frontends.networks import operators

    monkeypatch.setitem(operators._ENTRYWISE, "Tanh", operators._ENTRYWISE["Softsign"])
    with pytest.raises(InputError, match=r"output 1: at x1 = \S+, x2 = \S+, ONNX gives \S+, but"):
        certify.network(saved(tmp_path, LAYER, "Tanh _"))


@pytest.mark.parametrize(
    "name", ["car_broadcast", "flyby_concat", "joined_two_inputs", "lander_two_outputs", "platform_shape", "taxi_conv"]
)
def test_real_files(name):
    path = Path(__file__).parents[3] / "shared" / "onnx" / f"{name}.onnx"
    if not path.exists():
        pytest.skip(f"{path} is absent")
    network = certify.network(path, outputs="output" if name in ("flyby_concat", "platform_shape") else None)
    points, expected = np.hsplit(np.loadtxt(path.with_suffix(".csv"), delimiter=",", skiprows=1), [network.inputs])
    assert network(points) == pytest.approx(expected, rel=1e-4, abs=1e-4)


@pytest.mark.filterwarnings("error")
def test_matlabs_dense_layer_needs_no_flatten(tmp_path):
    weights = WEIGHTS | {"K": WEIGHTS["W"].reshape(3, 1, 1, 2)}
    path = saved(tmp_path, "Conv x K", ("Gemm _ V", {"transB": 1}), shape=(1, 1, 1, 2), weights=weights)
    assert certify.network(path)([1, 2]) == pytest.approx(WEIGHTS["V"] @ WEIGHTS["W"] @ [1, 2], rel=1e-5)
