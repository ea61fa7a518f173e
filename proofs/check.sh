#!/bin/sh
# Compiles the Coq proofs. Fails if one is unfinished, or assumes more than the standard library's real numbers do.
set -eu
command -v coqc > /dev/null || { echo "coqc is missing: install Coq 8.16 or later (Debian: apt install coq)" >&2; exit 1; }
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

# One term that mentions every theorem and lemma, so that Coq itself lists all that they rest on.
names=$(grep -oE '^ *(Theorem|Lemma|Corollary) [A-Za-z0-9_]+' ./*.v | sed -E 's|^\./(.*)\.v:.* |\1.|')
modules=$(basename -s .v ./*.v)
{
    printf 'Require %s.\n' $modules
    echo 'Definition everything :='
    printf '  let _ := @%s in\n' $names
    echo '  I. Print Assumptions everything.'
} > Audit.v
coqc Audit.v > assumptions.txt
allowed='Axioms:|ClassicalDedekindReals\.sig_(forall|not)_dec|FunctionalExtensionality\.functional_extensionality_dep'
if grep -E '^[^ ]' assumptions.txt | grep -vE "^($allowed)( |\$)"; then
    echo "the proofs rest on the assumptions above" >&2
    exit 1
fi
echo "Coq checked $(echo "$names" | wc -l) theorems and lemmas. They assume only the standard library's axioms:"
grep -oE '^[A-Za-z]+\.[a-z_]+' assumptions.txt
