// Rezago's own nowcasting model. For event period i, delay j and report period t = i + j:
//
//   Y[i, j]        ~ NegativeBinomial(mean[i, j], variance mean + dispersion[j] * mean^2)
//   log mean[i, j] = curve[i] + shape[i, j] - shift * log(sum over k of exp(shape[i, k]))
//   shape[i, j]    = delay[j] + report[t] + fresh[t] * freshness[j] + cohort[i] * lateness[j]
//                    + drift(t, j) + slow drift(i, j) + cleared[t] * change[j]
//                    + report weekday(t, j) + event weekday(i, j)
//
// Each effect is a sum of Gaussian parts, and each part has a scale of its own. After closed
// periods, one report holds the sum of several cells. docs/methods/adaptive.md gives the reasons.
// The program is one account of the reports: it is told which breaks there were, and not their
// sizes. A shortfall's cells bring only a share of their mean, and all the rest is still to come.
// Every constant of a prior comes with the data, from priors.py and effects.py.
functions {
  matrix distance(vector x) {
    matrix[rows(x), rows(x)] across = rep_matrix(x, rows(x));
    return abs(across - across');
  }

  // These two turn independent standard normals into correlated ones at the places x.
  matrix fading(vector x, real reach) {
    return cholesky_decompose(exp(-distance(x) / reach));
  }

  matrix smooth(vector x, real reach) {
    return cholesky_decompose((1 + distance(x) / reach) .* exp(-distance(x) / reach));
  }

  // Each weekday wanders on its own.
  matrix changing_weekdays(vector time, matrix weekday, real reach) {
    return cholesky_decompose((weekday * weekday') .* exp(-distance(time) / reach));
  }

  // Special days share one effect, and each has a smaller one of its own.
  vector alike(vector weight, vector z, real own_variance) {
    return weight .* (z[1] + sqrt(own_variance) * tail(z, rows(weight)));
  }

  // Holidays have one such effect, and the days after them another.
  vector holidays(vector holiday, matrix z, real own_variance) {
    return alike(holiday, col(z, 1), own_variance)
           + alike(append_row(0, head(holiday, rows(holiday) - 1)), col(z, 2), own_variance);
  }

  // The running sum of the steps, less its mean.
  vector walked(vector steps) {
    vector[rows(steps)] path = cumulative_sum(steps) - steps;
    return path - mean(path);
  }
}
data {
  int<lower=1> T;  // event periods
  int<lower=2> W;  // delays, 0 to W - 1
  int<lower=1> R;  // report periods, future ones included: T + W - 1

  int<lower=0> N;  // reports
  array[N] int<lower=0> cases;
  // The cells that the reports hold, numbered row by row, and where each report's list starts.
  int<lower=0> H;
  array[H] int<lower=1, upper=T * W> held;
  array[N + 1] int<lower=1> starts;
  int<lower=1, upper=T> P;  // pending event periods
  matrix<lower=0, upper=1>[P, W] to_come;

  // For each shortfall, its cells and the prior of the log of the share that came.
  int<lower=0> S;
  matrix<lower=0, upper=1>[T * W, S] short_cells;
  vector[S] flow_mean;
  vector<lower=0>[S] flow_sd;

  matrix[R, 7] weekday;
  vector[R] holiday;
  vector[R] backlog;
  vector[R] cleared;  // 1 after the last backlog
  vector[T] round_day;

  // How long things last, in periods.
  real<lower=0> trend_reach;
  real<lower=0> turn_reach;
  real<lower=0> spell_reach;
  real<lower=0> cohort_reach;
  real<lower=0> drift_reach;
  real<lower=0> lasting_reach;
  real<lower=0> slow_reach;

  vector[W] freshness;
  vector[W] lateness;
  vector[W] relative_log_delay;  // 0 up to the delay at which cases begin to come in, and 1 at the last

  // Knots in time and in log(1 + delay), each with its basis of linear interpolation.
  int<lower=1> KT;
  vector[KT] time_knots;
  matrix[R, KT] time_basis;
  int<lower=1> KS;
  vector[KS] slow_knots;
  matrix[T, KS] slow_basis;
  int<lower=1> KD;
  vector[KD] drift_knots;
  matrix[W, KD] drift_basis;
  vector[KD] drift_shares;  // of the cases, at each knot
  vector[KD] drift_lateness;
  int<lower=1> KW;
  vector[KW] fine_knots;
  matrix[W, KW] fine_basis;
  vector[3] coarse_knots;
  matrix[W, 3] coarse_basis;

  // The constants of the priors; priors.py says what each is.
  real<lower=0> scale_sd, rare_sd, shift_mean, shift_sd, tail_degrees;
  real<lower=0> level_sd, periods_a_year, second_harmonic, weekday_reach, own_variance;
  real<lower=0> tilt_sd, tilt_pivot, delay_reach, across_reach, fine_reach, coarse_reach;
  real<lower=0> backlog_sd, fresh_backlog_sd, cleared_sd, surprise_sd, least_drift, tail_power;

  // The prior median of each scale, in the order below; 0 leaves a part out.
  vector<lower=0>[32] median_scale;

  // What the effects, laid end to end, are centred on: constants, or the parent's posterior.
  // A step, a turn or a change of the delays adds to the spread, as borrowing does.
  // A delay known in advance is the centre of the delay effect. Its errors and an outbreak's steady
  // growth then add to the spread, and tilt_sd is 0.
  int<lower=1> E;
  vector[E] centre;
  int<lower=0> B;
  matrix[E, B] centre_spread;
}
transformed data {
  int WALK = 1, TREND = 2, EVENT_NOISE = 3, EVENT_WEEKDAY = 4, EVENT_WEEKDAY_DRIFT = 5;
  int EVENT_HOLIDAY = 6, ROUND_DAY = 7, SEASON = 8;
  int DELAY = 9, DELAY_NOISE = 10;
  int REPORT_NOISE = 11, REPORT_SPELL = 12, REPORT_WEEKDAY = 13, REPORT_WEEKDAY_DRIFT = 14;
  int REPORT_HOLIDAY = 15;
  int FRESH_NOISE = 16, FRESH_SPELL = 17, FRESH_WEEKDAY = 18, FRESH_HOLIDAY = 19;
  int COHORT_NOISE = 20, COHORT_SPELL = 21;
  int DRIFT = 22, DRIFT_NOISE = 23, DRIFT_BETWEEN = 24, SLOW_DRIFT = 25;
  int REPORT_WEEKDAY_DELAY = 26, EVENT_WEEKDAY_DELAY = 27;
  int SHORT_DISPERSION = 28, LONG_DISPERSION = 29;
  // These three are usually near 0 and sometimes large.
  int TURN = 30, REFORM = 31, TAIL_DISPERSION = 32;
  vector[32] log_sd = append_row(rep_vector(scale_sd, 29), rep_vector(rare_sd, 3));

  vector[R] time = linspaced_vector(R, 0, R - 1);
  vector[R] future = append_row(rep_vector(0, T), rep_vector(1, W - 1));
  vector[W] delays = linspaced_vector(W, 0, W - 1);
  vector[T] year = 2 * pi() * time[1 : T] / periods_a_year;
  matrix[T, 4] season = append_col(append_col(cos(year), sin(year)),
                                   sqrt(second_harmonic)
                                   * append_col(cos(2 * year), sin(2 * year)));

  matrix[T, T] trends = fading(time[1 : T], trend_reach);
  matrix[T, T] turns = fading(time[1 : T], turn_reach);
  matrix[T, T] cohorts = fading(time[1 : T], cohort_reach);
  matrix[R, R] spells = fading(time, spell_reach);
  matrix[T, T] past_spells = spells[1 : T, 1 : T];
  matrix[R, R] weekdays = changing_weekdays(time, weekday, weekday_reach);
  matrix[T, T] past_weekdays = weekdays[1 : T, 1 : T];
  matrix[W, W] over_delays = fading(log1p(delays), delay_reach);
  matrix[KT, KT] drifting = smooth(time_knots, drift_reach);
  matrix[KT, KT] lasting = fading(time_knots, lasting_reach);
  matrix[KS, KS] drifting_slowly = smooth(slow_knots, slow_reach);
  matrix[KD, KD] across = fading(drift_knots, across_reach)';
  matrix[KD, KD] between = across - rep_matrix(across * drift_shares, KD);
  matrix[KW, KW] fine = fading(fine_knots, fine_reach)';
  matrix[3, 3] coarse = fading(coarse_knots, coarse_reach)';

  // Where each effect starts in `centre`.
  int at_delay = T + 1;
  int at_report = at_delay + W;
  int at_fresh = at_report + R;
  int at_cohort = at_fresh + T;
  int at_drift = at_cohort + T;
  int at_slow = at_drift + KT * KD;
  int at_change = at_slow + KS * KD;
  int at_fine = at_change + KD;
  int at_coarse = at_fine + 7 * KW;

  vector[H] ones = rep_vector(1, H);
  vector[N] cells_held = to_vector(starts[2 : N + 1]) - to_vector(starts[1 : N]);
  array[T * W] int report_cell;
  for (j in 1 : W) {
    for (i in 1 : T) {
      report_cell[(j - 1) * T + i] = (j - 1) * R + i + j - 1;
    }
  }
}
parameters {
  real<lower=0, upper=1> shift;
  vector[32] scale_z;
  // The effects' parts, before they are correlated and scaled.
  vector[B] centre_z;
  vector[S] flow_z;
  real level_z;
  vector[T] walk_z, trend_z, turn_z, event_noise_z, event_weekday_drift_z;
  vector[7] event_weekday_z, report_weekday_z;
  matrix[T + 1, 2] event_holiday_z, fresh_holiday_z;
  vector[T + 1] round_day_z;
  vector[4] season_z;
  real tilt_z, surprise_z;
  vector[W] delay_z, delay_noise_z;
  vector[R] report_noise_z, report_spell_z, report_weekday_drift_z, report_backlog_z;
  matrix[R + 1, 2] report_holiday_z;
  vector[T] fresh_noise_z, fresh_spell_z, fresh_weekday_z, fresh_backlog_z;
  vector[T] cohort_noise_z, cohort_spell_z;
  matrix[KT, KD] drift_z, drift_noise_z, drift_between_z;
  matrix[KS, KD] slow_drift_z;
  vector[KT] reform_z;
  real change_tilt_z;
  row_vector[KD] change_z;
  matrix[7, KW] report_weekday_delay_z;
  matrix[7, 3] event_weekday_delay_z;
}
transformed parameters {
  vector[32] s = median_scale .* exp(log_sd .* scale_z);
  vector[W] dispersion = square(s[SHORT_DISPERSION]) * (1 - relative_log_delay)
                         + square(s[LONG_DISPERSION]) * relative_log_delay
                         + square(s[TAIL_DISPERSION]) * pow(relative_log_delay, tail_power);
  vector[E] effects;  // laid end to end, as in `centre`
  matrix[T, W] cell_mean;
  vector[S] log_flow = flow_mean + flow_sd .* flow_z;
  matrix[T, W] came = rep_matrix(1, T, W);
  if (S > 0) {
    came = to_matrix(exp(short_cells * log_flow), W, T)';
  }
  {
    vector[E] c = centre;
    if (B > 0) {
      c += centre_spread * centre_z;
    }
    vector[T] curve = c[1 : T] + level_sd * level_z
                      + walked(s[WALK] * walk_z + s[TREND] * (trends * trend_z)
                               + s[TURN] * (turns * turn_z))
                      + s[EVENT_NOISE] * event_noise_z
                      + s[EVENT_WEEKDAY] * (weekday[1 : T] * event_weekday_z)
                      + s[EVENT_WEEKDAY_DRIFT] * (past_weekdays * event_weekday_drift_z)
                      + s[EVENT_HOLIDAY] * holidays(holiday[1 : T], event_holiday_z, own_variance)
                      + s[ROUND_DAY] * alike(round_day, round_day_z, own_variance)
                      + s[SEASON] * (season * season_z);
    vector[W] delay = segment(c, at_delay, W) + tilt_sd * tilt_z * (delays / W - tilt_pivot)
                      + s[DELAY] * (over_delays * delay_z) + s[DELAY_NOISE] * delay_noise_z;
    vector[R] report = segment(c, at_report, R) + backlog_sd * backlog .* report_backlog_z
                       + surprise_sd * surprise_z * future
                       + s[REPORT_NOISE] * report_noise_z
                       + s[REPORT_SPELL] * (spells * report_spell_z)
                       + s[REPORT_WEEKDAY] * (weekday * report_weekday_z)
                       + s[REPORT_WEEKDAY_DRIFT] * (weekdays * report_weekday_drift_z)
                       + s[REPORT_HOLIDAY] * holidays(holiday, report_holiday_z, own_variance);
    vector[T] fresh = segment(c, at_fresh, T)
                      + fresh_backlog_sd * backlog[1 : T] .* fresh_backlog_z
                      + s[FRESH_NOISE] * fresh_noise_z
                      + s[FRESH_SPELL] * (past_spells * fresh_spell_z)
                      + s[FRESH_WEEKDAY] * (past_weekdays * fresh_weekday_z)
                      + s[FRESH_HOLIDAY] * holidays(holiday[1 : T], fresh_holiday_z, own_variance);
    vector[T] cohort = segment(c, at_cohort, T) + s[COHORT_NOISE] * cohort_noise_z
                       + s[COHORT_SPELL] * (cohorts * cohort_spell_z);
    matrix[KT, KD] drift = to_matrix(segment(c, at_drift, KT * KD), KD, KT)'
                           + s[DRIFT] * (drifting * drift_z * across)
                           + s[DRIFT_NOISE] * (drift_noise_z * across)
                           + s[REFORM] * (lasting * reform_z) * drift_lateness'
                           + hypot(s[DRIFT_BETWEEN], least_drift)
                             * (drifting * drift_between_z * between);
    matrix[KS, KD] slow_drift = to_matrix(segment(c, at_slow, KS * KD), KD, KS)'
                                + s[SLOW_DRIFT] * (drifting_slowly * slow_drift_z * between);
    vector[KD] change = segment(c, at_change, KD)
                        + cleared_sd * (change_tilt_z * drift_lateness + (change_z * across)');
    matrix[7, KW] report_bend = to_matrix(segment(c, at_fine, 7 * KW), KW, 7)'
                                + s[REPORT_WEEKDAY_DELAY] * (report_weekday_delay_z * fine);
    matrix[7, 3] event_bend = to_matrix(segment(c, at_coarse, 7 * 3), 3, 7)'
                              + s[EVENT_WEEKDAY_DELAY] * (event_weekday_delay_z * coarse);

    effects[1 : at_drift - 1] = append_row(append_row(append_row(curve, delay), report),
                                           append_row(fresh, cohort));
    effects[at_drift : at_fine - 1] = append_row(append_row(to_vector(drift'),
                                                            to_vector(slow_drift')), change);
    effects[at_fine : E] = append_row(to_vector(report_bend'), to_vector(event_bend'));

    matrix[R, W] by_report = rep_matrix(report, W)
                             + append_row(fresh, rep_vector(0, W - 1)) * freshness'
                             + (time_basis * drift + cleared * change') * drift_basis'
                             + weekday * report_bend * fine_basis';
    matrix[T, W] shape = rep_matrix(delay', T) + cohort * lateness'
                         + to_matrix(to_vector(by_report)[report_cell], T, W)
                         + slow_basis * slow_drift * drift_basis'
                         + weekday[1 : T] * event_bend * coarse_basis';
    vector[T] log_size = log(exp(shape) * rep_vector(1, W));
    cell_mean = exp(rep_matrix(curve - shift * log_size, W) + shape);
  }
}
model {
  shift ~ normal(shift_mean, shift_sd);
  // Heavy tails let an outage or a batch be one odd day, and no sign of how days usually vary.
  report_noise_z ~ student_t(tail_degrees, 0, 1);
  fresh_noise_z ~ student_t(tail_degrees, 0, 1);
  scale_z ~ std_normal();
  centre_z ~ std_normal();
  flow_z ~ std_normal();
  level_z ~ std_normal();
  walk_z ~ std_normal();
  trend_z ~ std_normal();
  turn_z ~ std_normal();
  event_noise_z ~ std_normal();
  event_weekday_z ~ std_normal();
  event_weekday_drift_z ~ std_normal();
  to_vector(event_holiday_z) ~ std_normal();
  round_day_z ~ std_normal();
  season_z ~ std_normal();
  tilt_z ~ std_normal();
  surprise_z ~ std_normal();
  delay_z ~ std_normal();
  delay_noise_z ~ std_normal();
  report_spell_z ~ std_normal();
  report_weekday_z ~ std_normal();
  report_weekday_drift_z ~ std_normal();
  to_vector(report_holiday_z) ~ std_normal();
  report_backlog_z ~ std_normal();
  fresh_spell_z ~ std_normal();
  fresh_weekday_z ~ std_normal();
  to_vector(fresh_holiday_z) ~ std_normal();
  fresh_backlog_z ~ std_normal();
  cohort_noise_z ~ std_normal();
  cohort_spell_z ~ std_normal();
  to_vector(drift_z) ~ std_normal();
  to_vector(drift_noise_z) ~ std_normal();
  to_vector(drift_between_z) ~ std_normal();
  reform_z ~ std_normal();
  change_tilt_z ~ std_normal();
  change_z ~ std_normal();
  to_vector(slow_drift_z) ~ std_normal();
  to_vector(report_weekday_delay_z) ~ std_normal();
  to_vector(event_weekday_delay_z) ~ std_normal();

  vector[N] expected = csr_matrix_times_vector(N, T * W, ones, held, starts,
                                               to_vector((cell_mean .* came)'));
  vector[N] summed = csr_matrix_times_vector(N, T * W, ones, held, starts,
                                             to_vector(rep_matrix(dispersion, T)));
  cases ~ neg_binomial_2(expected, square(cells_held) ./ summed);
}
generated quantities {
  array[P] int unreported;
  for (p in 1 : P) {
    row_vector[W] means = cell_mean[T - P + p] .* (to_come[p] + 1 - fmin(came[T - P + p], 1));
    real expected = sum(means);
    // One gamma stands for the sum of the cells' noise, which is subject to the shift as well.
    real spread = square(means) * dispersion;
    real rate = gamma_rng(square(expected) / spread, expected / spread);
    rate /= pow(1 + (rate - expected) / sum(cell_mean[T - P + p]), shift);
    unreported[p] = poisson_rng(fmin(rate + 1e-12, 1e9));
  }
}
