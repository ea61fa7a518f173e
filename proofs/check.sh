#!/bin/sh
# Compiles the Coq proofs. Fails if one is unfinished, or assumes more than Coq's standard library does.
set -eu
command -v coqc > /dev/null || { echo "coqc is missing (Debian: apt install coq libcoq-interval)" >&2; exit 1; }
build=$(mktemp -d)
trap 'rm -rf "$build"' EXIT
cp "$(dirname "$0")"/coq/*.v "$build"
cd "$build"

if grep -nwE 'Admitted|admit|Abort|Axioms?|Parameters?|Conjectures?|Unset|bypass_check' ./*.v; then
    echo "a proof is unfinished, or declares an assumption" >&2
    exit 1
fi
for file in $(coqdep -R . "" -sort ./*.v); do
    coqc "$file"
done

# One term that mentions each final theorem, so that Coq itself lists all that they rest on.
names="$(grep -oE 'Theorem [a-z]+_claim' ./*.v | sed -E 's|^\./(.*)\.v:Theorem |\1.|')
Contraction.contraction_sound
Certificate.accepted_sound
Terminal.points_sound
Orbits.invariant_O_k_is_maximal
Counterexample.the_printed_theorem_is_false"
{
    echo 'Require Contraction Counterexample Flow Initial Terminal Tightened Worst.'
    echo 'Definition everything :='
    printf '  let _ := @%s in\n' $names
    echo '  I. Print Assumptions everything.'
} > Audit.v
coqc Audit.v | grep -oE '^[^ ]+' | grep -v '^Axioms:' | sort > assumptions.txt
logic='ClassicalDedekindReals\.sig_(forall|not)_dec|Classical_Prop\.classic|FunctionalExtensionality\.functional_extensionality_dep'
machine='(PrimInt63|Uint63|PrimFloat|FloatAxioms)\.[A-Za-z0-9_]+'
if grep -vxE "$logic|$machine" assumptions.txt; then
    echo "the proofs rest on the assumptions above" >&2
    exit 1
fi
echo "Coq checked the proofs. They assume only these axioms of its standard library:"
grep -xE "$logic" assumptions.txt
echo "and its $(grep -cxE "$machine" assumptions.txt) primitives and laws of machine integers and floats."
