% P2 by nested one-dimensional searches. Try:
%   mec-ref validate --problem P2 --files mat --command "octave -qf examples/octave_solver.m"
files = argv();
in = load(files{1});
users = in.users;  server = in.server;  Td = in.deadline_s;  w = in.server_weight;
s = in.offloaded_bits;
kept = [users.cycles_per_bit]' .* ([users.bits]' - s);
sent = server.cycles_per_bit * s;
up = log(2) * s / (in.uplink_efficiency * in.bandwidth_hz);
down = log(2) * in.result_ratio * s / in.bandwidth_hz;
a = [users.uplink_noise_w]';  b = [users.downlink_noise_w]';  kappa = [users.kappa]';
f_min = [users.f_min_hz]';  f_max = [users.f_max_hz]';

% The minimiser of a convex function, for each entry of lo and hi at once.
function x = golden(cost, lo, hi)
  for step = 1:60
    left = hi - 0.618034 * (hi - lo);  right = lo + 0.618034 * (hi - lo);
    falling = cost(left) > cost(right);
    lo(falling) = left(falling);  hi(~falling) = right(~falling);
  end
  x = (lo + hi) / 2;
end

% The least time at which a falling load meets its limit, by bisection.
function hi = shortest(load, limit, hi)
  lo = 0;
  for step = 1:60
    if load((lo + hi) / 2) <= limit * (1 + 1e-12), hi = (lo + hi) / 2; else lo = (lo + hi) / 2; end
  end
end

f_u = @(t) max(f_min, kept ./ (Td - t));
f_m = @(T2) max(server.f_min_hz, sent / T2);
p_down = @(T3) b .* expm1(down / T3);
user_cost = @(t) t .* a .* expm1(up ./ max(t, realmin)) + kappa .* kept .* f_u(t).^2;

t_min = up ./ log1p([users.max_power_w]' ./ a);
t_max = Td - kept ./ f_max;
least = [max(t_min), shortest(@(T) sum(f_m(T)), server.f_max_hz, 2 * Td), ...
         shortest(@(T) sum(p_down(T)), server.max_power_w, 2 * Td)];
if any(t_min > t_max + 1e-12 * Td) || sum(least) > Td
  answer.status = 'infeasible';
else
  t_free = golden(user_cost, t_min, max(t_min, t_max));
  server_cost = @(T2, T3) sum(server.kappa * sent .* f_m(T2).^2 + T3 * p_down(T3));
  best_T2 = @(T1) golden(@(T2) server_cost(T2, Td - T1 - T2), least(2), Td - T1 - least(3));
  cost = @(T1, T2) (1 - w) * sum(user_cost(min(t_free, T1))) + w * server_cost(T2, Td - T1 - T2);
  T1 = golden(@(T1) cost(T1, best_T2(T1)), least(1), Td - least(2) - least(3));
  T2 = best_T2(T1);
  answer = struct('status', 'optimal', 'energy_j', cost(T1, T2), 'offloaded_bits', s, ...
                  'uplink_time_s', min(t_free, T1), 'downlink_time_s', (Td - T1 - T2) + 0 * s, ...
                  'local_freq_hz', f_u(min(t_free, T1)), 'server_freq_hz', f_m(T2));
end
save('-v7', files{2}, '-struct', 'answer');
