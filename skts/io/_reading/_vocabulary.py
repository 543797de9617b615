"""What columns tend to be called, in English, Spanish, German and French, without accents."""

from __future__ import annotations

import re


def _words(text: str) -> tuple[str, ...]:
    return tuple(text.split())


TIME = frozenset(
    _words(
        "date dates datetime timestamp time ds dt day week month quarter year period when "
        "fecha dia semana mes trimestre ano periodo tiempo datum zeit zeitraum zeitpunkt tag "
        "woche monat quartal jahr jour semaine mois annee periode temps "
        "created yyyymm yyyymmdd unix epoch epiweek yearweek kw"
    )
)
TIME_PARTS = {
    word: part
    for part, names in {
        "year": "year yr ano anio anyo jahr annee",
        "quarter": "quarter qtr trimestre quartal",
        "month": "month mon mo mes monat mois",
        "week": "week wk semana woche kw kalenderwoche semaine",
        "day": "day dy dia tag jour",
        "day of year": "doy",
        "hour": "hour hr hora stunde heure",
        "minute": "minute minuto",
    }.items()
    for word in names.split()
}
STEP = frozenset(
    _words("t d n nth step index idx period time ds day week month quarter hour no number")
)
# An order's own date comes before these.
LATER_DATE = frozenset(
    _words(
        "ship shipped shipping delivery delivered due paid fulfilled updated modified cancelled "
        "refunded available versand lieferung lieferdatum entrega envio livraison"
    )
)
FISCAL = frozenset(
    _words("fiscal financial fy tax geschaftsjahr wirtschaftsjahr ejercicio exercice")
)
PARTS_OF_A_DAY = frozenset(_words("h he hh hr hour hora stunde heure p sp period interval kwh"))
# Singular, since a column "orders" holds counts.
TRANSACTION = frozenset(
    _words(
        "order orderid orderdate lineitem invoice invoiceno transaction txn receipt payment "
        "purchase booking ticket bestellung bestellnummer bestelldatum auftrag auftragsnummer "
        "auftragsdatum rechnung rechnungsnummer rechnungsdatum beleg belegdatum pedido factura "
        "commande facture"
    )
)
MEASUREMENT = frozenset(
    _words(
        "meter sensor reading kwh mwh kw mw load consumption rainfall precipitation mpan zahler "
        "zahlerstand verbrauch consumo contador consommation compteur"
    )
)

# The likeliest target comes first.
TARGET = _words(
    "y target actual actuals sales ventas umsatz absatz ventes demand demanda nachfrage demande "
    "sold quantity qty cantidad menge quantite units unidades value valor wert valeur revenue "
    "amount importe betrag montant load consumption consumo verbrauch consommation traffic visits "
    "visitors views orders passengers count cnt anzahl close volume production"
)
EXPLANATORY = frozenset(
    _words(
        "price precio preis prix promo promotion discount temperature temp temperatura temperatur "
        "holiday weekday latitude longitude"
    )
)
# Columns worked out from the target, or notes on it.
DERIVED = frozenset(
    _words(
        "% forecast predicted prediction budget plan change growth variacion veranderung "
        "variation prognose prevision flag decimals multiplier"
    )
)
IDENTIFIER = frozenset(
    _words(
        "id code no nr number key sku series store shop item product article dept department "
        "region site station sensor meter customer account zip plant branch warehouse tienda "
        "producto codigo filiale artikel kunde magasin produit"
    )
)
NAMES_OF_COLUMNS = TIME | IDENTIFIER | set(TARGET)
# A table of market quotes has these beside the price that matters.
QUOTES = frozenset(_words("open high low"))
NAMES_OF_FIELDS = EXPLANATORY | QUOTES | set(TARGET)

# Valid for both `re` and Arrow.
TOTAL = (
    r"^(?:(?:grand |sub|sub-)?total(?:s|es)?|totaux|sum|suma|summe|gesamt\w*|insgesamt"
    r"|annual|average|ytd|m13)\b"  # M13 is the year's average at the US Bureau of Labor Statistics
)


def is_total(text: str) -> bool:
    return bool(re.match(TOTAL, text, re.IGNORECASE))
