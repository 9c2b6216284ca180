#!/usr/bin/env bash
# A user's script, written against release 1.0. It uses every flag, column and key, so a later release that fails it has
# broken someone's script. Never adapt it to a change. It needs bfda on the PATH, and writes into the current folder.
set -Eeuo pipefail
trap 'echo "failed at line $LINENO, called from ${BASH_LINENO[0]}" >&2' ERR
here=$(dirname "$0")

fail() {
  echo "$*" >&2
  exit 1
}

# table FILE COLUMNS [ROWS]: later columns may follow these.
table() {
  [[ $(head -n 1 "$1"), == "$2",* ]] || fail "$1 does not begin with $2"
  [[ $# == 2 || $(wc -l <"$1") == $(($3 + 1)) ]] || fail "$1 does not have $3 rows"
}

# rows FILE CONDITION: there are rows, and all meet an awk condition, in which c[NAME] is a cell.
rows() {
  awk -F, "NR == 1 { split(\$0, names); next } { for (i in names) c[names[i]] = \$i } !($2) { bad = 1 }
           END { exit bad || NR < 2 }" "$1" || fail "$1 fails $2"
}

# bands FILE COLUMNS [ROWS]
bands() {
  table "$@"
  rows "$1" 'c["lower"] + 0 < c["upper"] + 0 && c["mean"] ~ /^-?[0-9]/'
}

# summary FOLDER CONDITION...: Python conditions, in which the keys of summary.json are names.
summary() {
  python3 -S -c '
import json, sys, types
with open(sys.argv[1] + "/summary.json") as file:
    keys = vars(json.load(file, object_hook=lambda entries: types.SimpleNamespace(**entries)))
for condition in sys.argv[2:]:
    if not eval(condition, keys):
        sys.exit(f"{file.name} fails {condition}")' "$@"
}

quick=(--chains 2 --draws 20 --burnin 25 --threads 1)

[[ $(bfda --version) == "bfda "[1-9]* ]] || fail "no version"
for command in fit predict fpca regress simulate info; do
  [[ $(bfda --help) == *"$command"* && $(bfda "$command" -h) == *--help* ]] || fail "no help for $command"
done
[[ $(bfda info --self-test) == *threads*"| ok"* ]] || fail "no self-test"
status=0
bfda fit nowhere.csv -o nothing 2>errors.txt || status=$?
[[ $status == 2 && $(<errors.txt) == *nowhere.csv* ]] || fail "bad input gave status $status"

# Simulating

bfda simulate -o sim --design common -n 12 -p 8 --domain 0,1.75 -q
table sim/data.csv curve,t,y 96
table sim/truth.csv curve,t,z 96
table sim/truth-mean.csv t,mean 8
table sim/truth-covariance.csv s,t,covariance 64
bfda simulate --output other --design random --curves 12 --points 6 --nonstationary --warp 1.2 --snr 4 --sd 2 \
  --rho 0.6 --nu 2.5 --seed 2 --threads 1 --quiet
table other/data.csv curve,t,y 72
bfda simulate -o kept --design sparse -n 4 --grid 0:1:10 --keep 0.5
bfda simulate -o dense --design sparse -n 4 --grid 0:1:10 --dense 0.5
table kept/data.csv curve,t,y 20
cmp kept/data.csv dense/data.csv

# Fitting

bfda fit sim/data.csv -o fit "${quick[@]}" --method auto --prior auto --kernel auto --device auto --precision auto \
  --layout auto --decimal auto --date-order auto
bands fit/fitted.csv curve,t,y,mean,lower,upper 96
rows fit/fitted.csv '(c["y"] - c["mean"]) ^ 2 < 25'
bands fit/curves.csv curve,t,mean,lower,upper 96
bands fit/mean.csv t,mean,lower,upper 8
bands fit/covariance.csv s,t,mean,lower,upper 64
table fit/checks.csv curve,observations,p_value 12
rows fit/checks.csv 'c["observations"] == 8 && c["p_value"] >= 0 && c["p_value"] <= 1'
test -s fit/report.html
summary fit 'method in ("bhm", "babf")' 'device == "cpu" and device_reason' 'precision and precision_reason' \
  '(curves, observations, missing) == (12, 96, 0)' '0 < rank <= basis_size' 'time_format == "number"' \
  '(chains, draws, burnin, seed, level) == (2, 20, 25, 1, 0.95)' 'any("not converged" in text for text in warnings)' \
  '0 < noise_variance.lower < noise_variance.mean < noise_variance.upper' '0 < scale.lower < scale.mean < scale.upper' \
  'diagnostics.converged is False and diagnostics.max_rhat > 0.9 and diagnostics.min_ess > 0' \
  '[row.name for row in diagnostics.quantities[:3]] == ["noise_variance", "scale", "mean(0)"]' \
  'all(min(row.psrf, row.rhat, row.ess_bulk, row.ess_tail) > 0 for row in diagnostics.quantities)' \
  'min(seconds.read, seconds.prior, seconds.sample, seconds.summarise, seconds.write) >= 0' \
  'prior.recipe == "auto" and prior.kernel and prior.delta > 2 and prior.curves_consulted == 12' \
  'min(prior.rho, prior.nu, prior.matern_variance, prior.mean_prior_weight) > 0' \
  'min(prior.noise_shape, prior.noise_rate, prior.scale_shape, prior.scale_rate) > 0' \
  'len(prior.knots) > len(prior.working_grid) == len(prior.mean)'

# The parts of the kernel are the prior's choice, but each one that it takes has its keys.
bfda fit other/data.csv -o parts "${quick[@]}" --basis-size 8 --write none
summary parts 'basis_size == 8' 'not hasattr(prior, "trend_variance") or prior.trend_rho > 0' \
  'prior.kernel != "nonstationary matern" or getattr(prior, "log_scale_series", None) or prior.log_speed_series'

seq 0 0.25 1.75 >times.txt
tail -n +2 sim/truth-mean.csv | cut -d, -f2 >mean.txt
tail -n +2 sim/truth-covariance.csv | cut -d, -f3 | paste -d, - - - - - - - - >covariance.txt
bfda fit sim/data.csv --output toolbox "${quick[@]}" --method babf --prior toolbox --kernel empirical --pilot css \
  --pilot-mean mean.txt --pilot-covariance covariance.txt --working-grid times.txt --rho 0.7 --nu 2.5 --delta 6 \
  --mean-prior-weight 2 --noise-prior-spread 4 --scale-prior-spread 5 --domain 0,2 --grid 5 --level 0.9 --seed 3 \
  --residual-thin 2 --device cpu --precision double --checkpoint-every 60 --resume --write csv,report,mat --quiet
summary toolbox '(method, precision, seed, level, basis_size) == ("babf", "double", 3, 0.9, 8)' \
  '(prior.recipe, prior.kernel, prior.pilot) == ("toolbox", "empirical", "css") and 0 < prior.matern_share < 1' \
  '(prior.rho, prior.nu, prior.delta, prior.mean_prior_weight) == (0.7, 2.5, 6, 2)' \
  '(prior.noise_prior_spread, prior.scale_prior_spread) == (4, 5)'
rows toolbox/mean.csv 'c["t"] == (NR - 2) / 2'
test -s toolbox/fit.mat

bfda fit sim/data.csv -o bhm "${quick[@]}" --method bhm --kernel matern --precision mixed --grid 0:1:3 --write csv -q
summary bhm '(method, prior.kernel, precision) == ("bhm", "matern", "mixed")'
table bhm/mean.csv t,mean,lower,upper 3
bfda fit sim/data.csv -o bgp "${quick[@]}" --method bgp --device reference --grid times.txt --write none
summary bgp '(method, device) == ("bgp", "reference")'
bfda fit sim/data.csv -o bfpca "${quick[@]}" --method bfpca --pilot pace --precision-prior 2,3 --write none
summary bfpca 'method == "bfpca" and prior.components >= 1 and (prior.scale_shape, prior.scale_rate) == (2, 3)'
bfda fit sim/data.csv -o css --method css --css-range 0.5:0.1:0.9 --write none
summary css 'method == "css" and prior.css_range == [0.5, 0.1, 0.9]'
bfda fit - -o pace --method pace --write none <sim/data.csv
summary pace 'method == "pace" and chains == 0 and diagnostics.max_rhat is None and diagnostics.min_ess is None'

# Without a GPU this is a failure of the machine, with status 1, and not a refusal of the word.
for device in cuda cuda:0; do
  bfda fit sim/data.csv -o gpu "${quick[@]}" --device "$device" --write none || (($? == 1))
done

# Reading

printf '%s\n' 'id;01/02/2024;02/02/2024;03/02/2024;04/02/2024' 'a;1,5;2;4;3' 'b;2,5;1;5;2' 'c;0,5;3;3;4' >wide.txt
bfda fit wide.txt -o dated --method css --layout wide --decimal comma --date-order dmy --write csv
rows dated/fitted.csv 'c["t"] ~ /^2024-02-0[1-4]$/'
summary dated 'time_format == "date" and observations == 12'
bfda predict dated wide.txt -o dated.csv --layout wide --decimal comma --date-order dmy
table dated.csv curve,t,mean,lower,upper 12
printf '%s\n' t,a,b 01/02/2024,1.5,2 01/03/2024,2,1 01/04/2024,4,5 01/05/2024,3,2 >columns.txt
bfda fit columns.txt -o dated --method css --layout wide-columns --decimal point --date-order mdy --write csv
rows dated/fitted.csv 'c["t"] ~ /^2024-01-0[2-5]$/'

# The arrays old and new are long tables of 8 and 9 curves, as numpy.savez_compressed wrote them.
arrays=$here/arrays.npz
bfda fit "$arrays" -o old --method css --variable old --layout long --columns 1,2,3 --write none
summary old 'curves == 8'
bfda fit "$arrays" -o new --method css --sheet new --write none
summary new 'curves == 9'

# Predicting

bfda predict fit -o fine.csv --grid 20 --derivative 1 -q
bands fine.csv curve,t,mean,lower,upper 240
printf '%s\n' curve,t 3,0.5 1,0.25 >at.csv
bfda predict fit --output answers.csv --at at.csv --derivative 2 --threads 1 --quiet
bands answers.csv curve,t,mean,lower,upper 2
rows answers.csv 'c["curve"] == (NR == 2 ? 3 : 1)'
bfda predict fit "$arrays" -o old.csv --variable old --columns 1,2,3 --grid 0:1:3 --derivative 0
bands old.csv curve,t,mean,lower,upper 24
bfda predict fit "$arrays" -o new.csv --sheet new --grid times.txt
bands new.csv curve,t,mean,lower,upper 72

# Components

bfda fpca fit -o two --components 2 -q
bands two/eigenvalues.csv component,mean,lower,upper,explained 2
rows two/eigenvalues.csv 'c["component"] == NR - 1 && c["explained"] > 0 && c["explained"] < 1'
bands two/eigenfunctions.csv component,t,mean,lower,upper 16
bands two/scores.csv curve,component,mean,lower,upper 24
bfda fpca fit --output one --explained 0.1 --threads 1 --quiet
table one/eigenvalues.csv component,mean,lower,upper,explained 1

# Regression

printf '%s\n' curve,fat,water 1,3.1,1 2,5.8,0 3,9.4,2 4,12.2,1 5,14.7,3 6,18.3,0 7,20.6,2 8,24.1,1 >response.csv
{ echo curve,dose && seq 12 | sed 's/.*/&,&/'; } >covariates.csv
bfda regress --response response.csv --response-column fat --predictor fit --predictor pace \
  --covariates covariates.csv -o scalar --level 0.9 -q
bands scalar/coefficients.csv term,t,mean,lower,upper
rows scalar/coefficients.csv '(c["t"] == "") == (c["term"] == "intercept" || c["term"] == "dose")'
bands scalar/fitted.csv curve,y,mean,lower,upper 12
rows scalar/fitted.csv '(c["y"] == "") == (c["curve"] > 8)'
test -s scalar/report.html
summary scalar '(model, curves, predicted, level) == ("scalar", 8, 4, 0.9)' 'isinstance(warnings, list)' \
  'residual_variance > 0 and r_squared > 0.9' '[term.name for term in terms] == ["intercept", "fit", "pace", "dose"]' \
  'all(term.degrees_of_freedom > 0 for term in terms)'

bfda regress --response old --predictor "$arrays" --variable old --sheet new --layout long --columns 1,2,3 \
  --decimal point --date-order dmy --output concurrent --seed 2 --threads 1 --quiet
bands concurrent/fitted.csv curve,t,y,mean,lower,upper
summary concurrent '(model, curves, predicted) == ("concurrent", 8, 1)'
