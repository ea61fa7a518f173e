"""Networks from ONNX files compute what onnx's own evaluator does, with their weights to the last bit."""

import sys
import tomllib
from fractions import Fraction

import numpy as np
import pytest
from commands import certify as command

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
        ([LAYER, "Softmax _", "Erf _"], {}, "it uses Erf, Softmax, but only dense layers"),
        ([("Relu x", {"domain": "custom"})], {}, "it uses custom.Relu"),
        ([("Add x b", {"broadcast": 1})], {"opset": 6}, "Add .node 0.: its attribute 'broadcast'"),
        ([LAYER, ("Cast _", {"to": 6})], {}, "rounds a computed value"),
        (["MatMul x W"], {}, "MatMul .node 0.: its inputs do not fit"),
        (["Transpose x", "MatMul _ x"], {}, "a matrix of weights"),
        (["Transpose x", "Add _ x"], {}, r"the shape \(2, 2\)"),
        (["Transpose x", "MatMul _ c"], {}, "not those of a dense layer"),
        (["Div flat flat", ("Cast _", {"to": 1}), "Mul x _"], {}, "it computes with integers"),
        (["Dropout x"], {"opset": 6}, "Dropout is read from operator set 7 on"),
        (["Transpose x", "Reshape _ flat"], {"shape": (2, 2)}, "may mix the points of its batch"),
        (["Mul x endless"], {}, "a weight is inf"),
        (["Identity W"], {}, "does not depend on the input"),
        (["Relu x"], {"shape": ("batch", "length")}, "a fixed length"),
        (["Relu x"], {"shape": (1, 4, 4)}, "passes on vectors"),
        (["Relu nothing"], {}, "not a valid ONNX file"),
        (["Relu x"], {"weights": {"W": np.zeros((400, 400), np.float32)}}, "limit of 110,000"),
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
