"""Draw the README's picture: its model, forecasting the last four weeks of the US births."""

from pathlib import Path

from lightgbm import LGBMRegressor
from matplotlib.figure import Figure
from PIL import Image
from sklearn.pipeline import make_pipeline

import skts

HORIZON = 28

X, y = skts.datasets.load_births()
trees = make_pipeline(
    skts.CalendarFeatures(),
    skts.HolidayFeatures("US"),
    skts.RecursiveForecaster(LGBMRegressor(verbose=-1), lags=14),
)
trees.fit(X[:-HORIZON], y[:-HORIZON])
forecast = skts.forecast(trees, HORIZON, level=[80, 95])

figure = Figure(figsize=(9.6, 3), layout="constrained")
axes = figure.subplots()
skts.plots.forecast(forecast, y, history=HORIZON, ax=axes)
axes.set_title("Daily births in the United States: the last four weeks were held out", loc="left")
path = Path(__file__).with_name("forecast.png")
figure.savefig(path, dpi=90)
# Few colours keep the file small.
Image.open(path).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(path)
