const { summary } = data;
const { classes, confusion } = summary;

verdict(`${count(classes.length, "label")} for ${count(summary.curves + summary.predicted, "curve")}`, false,
  html("p", {}, html("strong", {}, `${number(100 * summary.accuracy, 3)}% of the labels are predicted rightly `),
    `when each of the ${count(summary.curves, "labelled curve")} is held out. The log loss is ${number(summary.log_loss, 3)}.`),
  html("p", {}, data.covariates.length > 0 ? `That is with the covariates ${data.covariates.join(", ")}. The curves alone give ${number(100 * data.accuracy_without_covariates, 3)}%.` : ""),
  html("p", {}, summary.predicted > 0 ? `classes.csv also predicts ${count(summary.predicted, "curve")} without a label.` : ""));

section("Confusion", "A row to each true label, and a column to each label that was predicted with the curve held out.",
  table(["", ...classes], classes.map((truth) => [truth, ...classes.map((guess) => confusion[truth][guess])])));

const line = (mean, c, shown) => ({ x: data.grid, mean, colour: c === shown ? COLOURS[0] : "#aab5c2", weight: c === shown ? 2.5 : 1 });
section("Classes", "The mean of each class's smooth curves, with the others' in grey.",
  figures(300, ...classes.slice(0, 24).map((name, shown) => plot(name, data.means.map((mean, c) => line(mean, c, shown)), { height: 200 }))));

section("Certainty", "The probability of each curve's likeliest label, from the least certain curve to the most.",
  plot("Probability", [{ x: data.certainties.map((_, i) => (100 * i) / Math.max(1, data.certainties.length - 1)), mean: data.certainties }],
    { height: 200, time: "", xLabel: "% of the curves" }));

section("Classifiers", "The probabilities are an average over these, weighted by how well they predict held-out labels.",
  table(["Kind", "Weight", "Best accuracy"], summary.families.map((family) => [family.name, family.weight.toFixed(3), family.accuracy.toFixed(3)])));
fitFigures();
