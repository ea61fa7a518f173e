"""A network from an ONNX file, as one term. Its weights keep their exact values, and nothing is rounded."""
