function value = rmse(estimate, truth)
%RMSE The root mean square difference of two arrays with as many entries, leaving out NaN.

difference = estimate(:) - truth(:);
value = sqrt(mean(difference(~isnan(difference)) .^ 2));
end
