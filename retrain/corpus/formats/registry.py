"""The input formats, in the order in which they are tried. docs/inputs.md has an example of each."""

from retrain.corpus.formats import (
    bitext,
    conllu,
    egret,
    foreign,
    giza,
    kbest,
    link_lines,
    localisation,
    moses_xml,
    naacl,
    nbest,
    plain_text,
    treebank,
)

FORMATS = [
    *foreign.FORMATS,
    conllu.CONLL,
    moses_xml.XML,
    *egret.FORMATS,
    *kbest.FORMATS,
    *treebank.FORMATS,
    *plain_text.FORMATS,
    localisation.LOCALISATION,
    *bitext.FORMATS,
    giza.GIZA,
    *naacl.FORMATS,
    nbest.NBEST,
    *link_lines.FORMATS,
]
"""The last format of each kind takes any file, so a new one goes first."""
