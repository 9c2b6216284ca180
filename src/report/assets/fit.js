const { summary, curves } = data;
const level = `${number(100 * summary.level)}%`;
const worst = curves.filter((curve) => curve.p < data.poor_below).sort((a, b) => a.p - b.p);

const OUTLIER_COLOUR = "#c62828";
const CENSORED_COLOUR = "#e69f00";
const isOutlier = (curve, j) => curve.outlier?.[j] > 0.5;
const varies = curves[0].sd !== undefined;
const hasLink = (summary.link ?? "identity") !== "identity";
const onLink = hasLink ? ` They are on the ${summary.link} scale.` : "";
const curvesScale = { binary: "probabilities", lognormal: "levels" }[summary.family] ?? "rates";

const picker = html("select", { id: "curve", "aria-label": "Curve" }, ...curves.map((curve) =>
  html("option", {}, `${curve.name} (${count(curve.points, "point")}, p = ${number(curve.p, 2)})`)));
const onePlot = plot(`The chosen curve: its points, and the smooth curve with its ${level} band`, () => {
  const curve = curves[picker.selectedIndex];
  const kind = (j) => (curve.y[j] === null ? "none" : isOutlier(curve, j) ? "outlier" : curve.censored?.[j] ? "censored" : "plain");
  const dots = (wanted, style) => {
    const keep = (values) => values.filter((_, j) => kind(j) === wanted);
    return { x: keep(curve.t), dots: keep(curve.y), ...style };
  };
  return [{ ...curve, x: data.curve_grid }, dots("plain", { colour: "#1d2733", opacity: 0.75 }),
    dots("censored", { colour: CENSORED_COLOUR, weight: 4 }), dots("outlier", { colour: OUTLIER_COLOUR, weight: 4 })]
    .filter((layer) => layer.x.length > 0);
}, { height: 300 });
function pick(index) {
  picker.selectedIndex = (index + curves.length) % curves.length;
  onePlot.redraw();
}
picker.addEventListener("change", onePlot.redraw);
function button(text, attributes, action) {
  const node = html("button", attributes, text);
  node.addEventListener("click", action);
  return node;
}

picker.selectedIndex = summary.warnings.length > 0 ? curves.reduce((a, curve, i) => (curve.rank < curves[a].rank ? i : a), 0) : 0;

const checks = Object.entries(summary.checks ?? {});
const failedChecks = checks.filter(([, check]) => !check.passed).length;
function selfChecks() {
  if (checks.length === 0) return html("p", {});
  return html("p", {}, html("strong", {}, failedChecks > 0 ? `The fit failed ${count(failedChecks, "check")} of itself. ` : "The fit passed its own checks. "),
    `Its 95% intervals cover ${number(100 * summary.checks.coverage.value, 3)}% of held-out points.`);
}

function convergence() {
  const { converged, max_rhat: rhat, min_ess: ess } = summary.diagnostics;
  if (summary.chains === 0) return html("p", {}, html("strong", {}, "Done. "), `The method ${summary.method} has no chains to converge.`);
  return html("p", {}, html("strong", {}, converged ? "The chains converged. " : "The chains have not converged, so treat the bands with care. "),
    `R-hat is at most ${rhat.toFixed(3)}, and the effective sample size at least ${number(Math.round(ess))}.`);
}

function goodnessOfFit() {
  if (data.poor === 0) return html("p", {}, html("strong", {}, "No curve fits badly."));
  const links = worst.slice(0, 10).map((curve) => button(curve.name, { class: "link" }, () => {
    pick(curves.indexOf(curve));
    picker.scrollIntoView({ block: "center" });
  }));
  const chance = data.poor <= data.poor_below * summary.curves ? ", no more than chance would give" : "";
  return html("p", {}, html("strong", {}, `${number(data.poor)} of the ${count(summary.curves, "curve")} ${data.poor === 1 ? "fits" : "fit"} badly `),
    `(p < ${data.poor_below})${chance}. The worst:`, ...links);
}

verdict(`${count(summary.curves, "curve")}, smoothed by ${summary.method}`,
  !summary.diagnostics.converged || data.poor > data.poor_below * summary.curves || failedChecks > 0,
  convergence(), selfChecks(), goodnessOfFit());

const noise = summary.noise_variance;
const marked = varies && summary.noise.includes("robust") ? " Outliers are red." : "";
const everyOne = curves.length === summary.curves ? "" : ` Shown are ${curves.length} of them: an even sample and the worst fits.`;
const scaleText = !hasLink ? "" : `The family is ${summary.family}, and the curves are ${summary.curves_scale === "link" ? `on the ${summary.link} scale` : curvesScale}. `;
const noiseText = summary.noise === "none" ? "Bands are for the curves, not for new values."
  : `The noise has standard deviation ${number(Math.sqrt(noise.mean), 3)}${hasLink ? " on the log scale" : ""}${summary.noise === "constant" ? "" : " at a typical point"}. Bands are for the curves without it.`;
const censoredText = summary.censored > 0 ? " Censored values are orange, and stand at their limits." : "";
section("Curves", `${scaleText}${noiseText}${marked}${censoredText}${everyOne}`,
  html("div", { class: "picker" }, button("‹", { "aria-label": "Previous curve" }, () => pick(picker.selectedIndex - 1)), picker,
    button("›", { "aria-label": "Next curve" }, () => pick(picker.selectedIndex + 1))),
  figures(400, onePlot, plot("The smooth curves together", curves.map((curve) =>
    ({ x: data.curve_grid, mean: curve.mean, weight: 1, opacity: Math.max(0.15, Math.min(0.7, 20 / curves.length)) })), { height: 300 })));

section("Mean and components", `With ${summary.bands} ${level} bands. The components are the main ways in which curves differ from the mean.${onLink}`,
  plot(`${hasLink && summary.curves_scale !== "link" ? "Typical curve" : "Mean"}${data.effects.length > 0 ? ", where every covariate is zero or at its baseline" : ""}`,
    [{ ...data.mean, x: data.grid }], { height: 220 }),
  ...(data.average ? [plot(`The population's average of the ${curvesScale}`, [{ ...data.average, x: data.grid }], { height: 220 })] : []),
  figures(240, ...data.components.map((component, k) => plot(`Component ${k + 1}: ${number(100 * component.explained, 3)}% of the variance`,
    [{ ...component, x: data.grid, colour: COLOURS[k] }], { height: 170 }))));

const pValue = (test) => `p ${test.at_floor ? "<" : "="} ${number(test.p, test.at_floor ? 1 : 2)}`;
const moment = (time) => (data.dates ? new Date(time * DAY).toISOString().slice(0, 16).replace("T00:00", "").replace("T", " ") : number(time));
const testRow = (test) => [test.name, pValue(test), test.times.map(([from, to]) => (to > from ? `${moment(from)} to ${moment(to)}` : moment(from))).join(", ")];
const testTable = (heading, tests) => table([heading, "Test", `Times at which the simultaneous ${level} band leaves out zero`], tests.map(testRow));

if (data.subjects) {
  const share = summary.between_share;
  const { between, within } = data.subjects;
  const some = data.subjects.curves.length < summary.subjects ? ` Shown are ${data.subjects.curves.length} of them.` : "";
  section("Subjects", `Of the curves' variance, ${number(100 * share.mean, 3)}% (${number(100 * share.lower, 3)}% to ${number(100 * share.upper, 3)}%) lies between the ${count(summary.subjects, "subject")}.${some}`,
    plot("The subjects' curves", data.subjects.curves.map((mean) => ({ x: data.grid, mean, weight: 1, opacity: 0.6 })), { height: 260 }),
    figures(400, heatMap("Covariance between subjects", between.t, between.rows), heatMap("Covariance within subjects", within.t, within.rows)));
}

const factors = data.comparisons.filter((term) => term.groups.length > 0);
if (factors.length > 0) {
  const colour = (k, groups) => (groups.length <= COLOURS.length ? COLOURS[k] : `hsl(${(300 * k) / groups.length} 65% 42%)`);
  const key = (groups) => html("p", {}, ...groups.map((group, k) => html("span", { style: `color: ${colour(k, groups)}; margin-right: 1em` }, `■ ${group.name}`)));
  section("Groups", "Each group's mean curve, with the other covariates at their averages. The tests of the pairs allow for their number.",
    testTable("Joint test", data.comparisons),
    ...factors.flatMap((term) => [plot(`Mean by ${term.name}`, term.groups.map((group, k) => ({ ...group, x: data.grid, colour: colour(k, term.groups) })), { height: 260 }),
      key(term.groups), testTable(term.pairs > term.contrasts.length ? `The ${term.contrasts.length} clearest of ${term.pairs} contrasts` : "Contrast", term.contrasts)]));
}

if (data.effects.length > 0) {
  const baselines = Object.entries(summary.prior).filter(([name]) => name.startsWith("baseline of ")).map(([name, word]) => ` The ${name} is ${word}.`);
  section("Effects", `What one unit of each covariate adds to a curve's mean, with ${summary.bands} ${level} bands. Each p-value tests for no effect at any time.${hasLink ? ` Effects are on the ${summary.link} scale.` : ""}${baselines.join("")}`,
    figures(300, ...data.effects.map((effect) => plot(`${effect.name}: ${pValue(effect)}`,
      [{ x: extent([data.grid]), mean: [0, 0], colour: "#8895a5", weight: 1 }, { ...effect, x: data.grid }], { height: 200 }))),
    testTable("Effect", data.effects));
}

const { t, rows } = data.covariance;
section("Covariance", `How a curve's values at two times vary together.${onLink}`, figures(400, heatMap("Covariance", t, rows),
  heatMap("Correlation", t, rows.map((row, i) => row.map((value, j) => value / Math.sqrt(rows[i][i] * rows[j][j]) || 0)))));

const residuals = curves.flatMap((curve) => curve.residuals.map((residual, j) =>
  [curve.t[j], curve.fitted[j], varies ? residual / curve.sd[j] : residual, curve.sd?.[j]]).filter((_, j) => !isOutlier(curve, j)));
const some = residuals.filter((_, i) => i % Math.ceil(residuals.length / 5000) === 0);
const scatter = (x, y = 2) => [{ x: some.map((row) => row[x]), dots: some.map((row) => row[y]), weight: 1.2, opacity: 0.5 }];
if (varies) {
  section("Noise", `It is taken as ${summary.noise.replaceAll(",", ", ")}. Each dot is the standard deviation at one point.`,
    figures(400, plot("The noise by time", scatter(0, 3)), plot("The noise by the smoothed value", scatter(1, 3), { time: "" })));
}
section("Residuals", `${data.quantile_residuals ? "Randomised quantile residuals, each given the curve's other points. " : ""}${hasLink ? `Smoothed values are on the ${summary.link} scale. ` : ""}${varies ? "In standard deviations of the noise, without outliers. " : ""}The model expects one spread everywhere, and no pattern.`,
  figures(400, plot("By time", scatter(0)), plot("By the smoothed value", scatter(1), { time: "" })),
  table(["Check", "Value", ""], checks.map(([name, check]) => [name.replaceAll("_", " "), number(check.value, 3), check.passed ? "passed" : "failed"])));

const quantities = summary.diagnostics.quantities;
if (quantities.length > 0) {
  const slowest = quantities.reduce((a, b, i) => (i > 1 && b.rhat > quantities[a].rhat ? i : a), 2);
  const trace = (q) => plot(quantities[q].name, data.traces[q].map((chain, c) =>
    ({ x: chain.map((_, i) => 1 + (i * (summary.draws - 1)) / (chain.length - 1)), mean: chain, colour: COLOURS[c], weight: 1, opacity: 0.6 })),
    { height: 170, time: "", xLabel: "draw" });
  section("Traces", "A colour to a chain. They should overlap, and not drift.", figures(300, ...[...(data.quantile_residuals ? [] : [0]), 1, slowest].map(trace)),
    html("details", {}, html("summary", {}, "Diagnostics of every monitored quantity"), table(["Quantity", "R-hat", "PSRF", "Bulk ESS", "Tail ESS"],
      quantities.map((row) => [row.name, row.rhat.toFixed(3), row.psrf.toFixed(3), Math.round(row.ess_bulk), Math.round(row.ess_tail)]))));
}

section("Settings", "summary.json has them all.", figures(400,
  table(["Run", ""], Object.entries(summary).filter(([, value]) => typeof value !== "object")), table(["Prior", ""], Object.entries(summary.prior))));
fitFigures();
