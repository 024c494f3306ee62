"""How much faster `realign --model size` is on two cores than on one, on kyoto."""

from measure import header, options, retrain, row, text

folder = options(__doc__).shared / "corpora" / "kyoto"
command = ("realign", *text(folder), "--links", folder / "links.fast_align.txt.gz", "--model", "size", "-o", "links")
retrain("realign", "--example", "--model", "size")
one, two = (retrain(*command, "--jobs", jobs).wall for jobs in (1, 2))
header("one core, s", "two cores, s", "speed-up")
row(f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}")
