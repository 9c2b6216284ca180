const { summary, terms } = data;
const level = `${number(100 * summary.level)}%`;

verdict(`Regression of a ${summary.model === "scalar" ? "scalar" : "functional"} response`, false,
  html("p", {}, html("strong", {}, `The model explains ${number(100 * summary.r_squared, 3)}% of the variance `),
    `in ${count(summary.curves, "curve")}, and leaves a standard deviation of ${number(Math.sqrt(summary.residual_variance), 3)}.`),
  html("p", {}, summary.held_out_rmse === null ? "" : `A response that is held out is missed by ${number(summary.held_out_rmse, 3)}, in the root mean square.`),
  html("p", {}, summary.predicted > 0 ? `fitted.csv also predicts ${count(summary.predicted, "curve")} without a response.` : ""));

const scalars = terms.filter((term) => term.t.length === 0);
if (terms.length > 0) section("Coefficients", `With ${summary.bands} ${level} bands. Where a band excludes zero, the data show an effect.`,
  figures(400, ...terms.filter((term) => term.t.length > 0).map((term) => plot(term.name,
    [{ x: extent([term.t]), mean: [0, 0], colour: "#8895a5", weight: 1 }, { ...term, x: term.t }]))),
  scalars.length > 0 ? table(["Term", "Estimate", "Lower", "Upper"], scalars.map((term) => [term.name, term.mean, term.lower, term.upper])) : "");

if (data.tests.length > 0) {
  section("Tests", "Each p-value tests that a term adds nothing to the others. A function or a factor is tested as a whole.",
    table(["Term", "p-value"], data.tests.map(([term, p]) => [term, p < 1e-10 ? "below 1e-10" : number(p, 2)])));
} else {
  section("Tests", `There are no p-values: ${data.why_untested}.`);
}

const span = extent([data.fitted]);
const cloud = (dots, line) => [{ x: span, mean: line, colour: "#8895a5", weight: 1 }, { x: data.fitted, dots, weight: 1.6, opacity: 0.6 }];
section("Fit", "The points should scatter evenly about the line.", figures(400,
  plot("Observed response", cloud(data.observed, span), { time: "", xLabel: "fitted" }),
  plot("Residuals", cloud(data.observed.map((value, i) => value - data.fitted[i]), [0, 0]), { time: "", xLabel: "fitted" })));

if (summary.kind === "gp") {
  section("Settings", `A Gaussian process compares the curves${["", "' slopes", "' second derivatives"][summary.derivative]}. That choice and the kernel come from the data.`);
} else {
  section("Settings", "The penalties were chosen from the data.",
    table(["Term", "Degrees of freedom"], summary.terms.map((term) => [term.name, term.degrees_of_freedom])));
}
fitFigures();
