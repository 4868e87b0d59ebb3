"""Making NL files for tests, and finding the corpus."""

import json
import os
import struct
from pathlib import Path

import numpy as np
import pytest

CORPUS = Path(os.environ.get("PBB_NL_CORPUS", "no corpus"))
EXPECTED = json.loads((CORPUS / "expected.json").read_text())["files"] if CORPUS.is_dir() else {}
needs_corpus = pytest.mark.skipif(not EXPECTED, reason="PBB_NL_CORPUS names no folder")

MODELS = Path(os.environ.get("PBB_NL_MODELS", "no models"))
SOLVED = json.loads((MODELS / "expected.json").read_text())["files"] if MODELS.is_dir() else {}

HS071 = Path(__file__).parents[2] / "docs" / "hs071.nl"


def header(n, m=0, objectives=1, jacobian=0, gradient=0, defined=0):
    counts = [f"{n} {m} {objectives} 0 0", f"{m} {objectives}", "0 0", f"{n} {n} {n}", "0 0 0 1"]
    counts += ["0 0 0 0 0", f"{jacobian} {gradient}", "0 0", f"{defined} 0 0 0 0"]
    return "g3 1 1 0\n" + "".join(f" {line}\n" for line in counts)


def objective_file(expression, n, before="", defined=0):
    """A model with free variables. The words of `expression` are its lines."""
    lines = "\n".join(expression.split())
    free = "3\n" * n
    return f"{header(n, defined=defined)}{before}O0 0\n{lines}\nb\n{free}".encode()


def shifted_start(model):
    """The second point at which the corpus was evaluated by AMPL's library."""
    inside = model.x0.clip(model.lower, model.upper)
    shift = (1 + np.arange(inside.size) % 7) / 32 * np.minimum(1, (model.upper - model.lower) / 2)
    return np.where(inside + shift < model.upper, inside + shift, inside - shift)


def to_binary(text, order="<"):
    """Rewrite a text file without comments in the binary format."""
    lines = text.splitlines()
    lines[0], lines[5] = "b" + lines[0][1:], f" 0 0 {1 if order == '<' else 2} 1"
    out, segment = "".join(f"{line}\n" for line in lines[:10]).encode(), ""

    def pack(fields, words):
        values = (float(w) if f == "d" else int(w) for f, w in zip(fields, words, strict=True))
        return struct.pack(order + fields, *values)

    for line in lines[10:]:
        letter, words = (line[0], line[1:].split()) if line[0].isalpha() else ("", line.split())
        if letter == "n":
            value = float(words[0])
            whole = value.is_integer() and abs(value) < 2**31
            letter, field = (
                ("n", "d") if not whole else ("s", "h") if abs(value) < 9 else ("l", "i")
            )
            out += letter.encode() + pack(field, [value])
        elif letter == "S":
            segment = "real pairs" if int(words[0]) & 4 else "whole pairs"
            out += b"S" + pack("iii", [*words[:2], len(words[2])]) + words[2].encode()
        elif letter:
            segment = segment if letter in "ov" else letter
            out += letter.encode() + pack("i" * len(words), words)
        elif segment in ("r", "b"):
            out += words[0].encode() + pack("d" * len(words[1:]), words[1:])
        else:
            out += pack("ii" if segment == "whole pairs" else "id"[: len(words)], words)
    return out
