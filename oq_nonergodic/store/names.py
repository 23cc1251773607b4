"""The names in a model file, by the class that they build.

These never change. A field that is renamed in Python is declared as `name_in_file=field`. The
codec refuses a class whose fields are not exactly those declared, so no file changes by accident.
"""

_MODEL = "projection provenance validation site_terms correlations functional maps"
_FITTED = (
    f"{_MODEL} dataset ranges stationary residuals backbone_spec form tectonic "
    "terms_at_rupture_centre faults"
)

STORED_NAMES = {
    "MSGWRModel": f"{_FITTED} layout estimates guarded selection",
    "Projection": "crs",
    "SiteTerms": "projection reference stations proxies surfaces vs30 vs30_from_sites findings",
    "Reference": "kind gsim vs30",
    "TermStations": "id lon lat",
    "Proxy": "at_stations classes map",
    "ProxyMap": "classes raster polygons points",
    "ProxyRaster": "crs transform cells",
    "ValuedPolygons": "crs vertices ring_starts polygon_starts values",
    "ProxyPoints": "lon lat values reach_km",
    "KrigedSurface": (
        "drift variogram empirical regional_mean full_variance phi_s2s values errors loo_error "
        "loo_sd"
    ),
    "Variogram": "nugget partial_sill range_km",
    "EmpiricalVariogram": "lag_km semivariance pairs",
    "Correlation": (
        "imts structures residual gsim between_event sd phi station_sd detrended variograms "
        "ranges key"
    ),
    "Structure": "matrix range_km=practical_range_km exponent",
    "Variograms": "lag_km pooled pairs event_id by_event pairs_by_event",
    "Ranges": (
        "estimator pooled_km pooled_error_km exponent exponent_error by_event_km mean_km "
        "mean_error_km spread_km"
    ),
    "FunctionalModel": (
        "imts scale reference systematic aleatory between_event phi penalties trace_variograms "
        "zone validation"
    ),
    "SystematicTerm": "mean field stations remainder kriged_remainder",
    "CurveField": (
        "covariance components eigenvalues structured range_km=practical_range_km whiteness_p"
    ),
    "StationCurves": "id lon lat curves records",
    "SourceZone": "polygons events source_term tau",
    "Zones": "names vertices ring_starts polygon_starts zone_starts",
    "Dataset": "events stations event station rjb vs30 rrup",
    "Events": "id lon lat mag mechanism depth time epicentre_lon epicentre_lat",
    "Stations": "id lon lat vs30",
    "ValidRanges": "mag rjb vs30 lon lat depth",
    "StationaryFit": "coefficients tau phi",
    "Residuals": "records stationary total event_term event_term_sd site_term site_term_sd",
    "BackboneSpec": "name arguments requires own_defaults",
    "Faults": "kind event_id station_id imts factor z weight cause",
    "CoefficientRoles": "event_varying site_varying order event_bandwidth_km site_bandwidth_km",
    "MSGWREstimates": (
        "fitted regional standard_errors varying sigma tau phi phi_s2s rss gcv trace "
        "degrees_of_freedom"
    ),
    "Varying": "sums prior",
    "GPModel": f"{_FITTED} parameters cell_km",
    "Parameters": (
        "hyperparameters errors solution coefficient_precision coefficient_covariance "
        "backbone_slopes variance_budget source_sd noise filled period_loadings borrowed"
    ),
    "Solution": "coefficients weights cell_weights",
    "Noise": "record station event",
    "Filled": "records response",
    "MixedModel": f"{_FITTED} levels is_reference estimates",
    "Levels": "zoning event_zone station_cell",
    "Zoning": "polygons grid_km path_cell_km",
    "MixedEstimates": "coefficients deviations standard_errors terms",
    "SiteTermModel": _MODEL,
    "CorrelationModel": _MODEL,
    "Ita18Form": "",
    "BackboneForm": "specs",
    "PublishedForm": (
        "tectonic tabulated rock priors suite amplification by_mechanism by_depth deviation"
    ),
    "CorrectionPriors": (
        "constant small_magnitude large_magnitude magnitude_spreading spreading attenuation "
        "distance mechanism vs30 soft_soil depth small_event_depth"
    ),
    "BackboneSuiteForm": "tectonic tabulated rock priors specs",
    "Points": "id lon lat size records term term_sd",
}
