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
        "producto codigo filiale artikel kunde magasin produit material matnr probe device ean "
        "upc gtin gl konto cuenta compte werk"
    )
)
NAMES_OF_COLUMNS = TIME | IDENTIFIER | set(TARGET)
# A table of market quotes has these beside the price that matters.
QUOTES = frozenset(_words("open high low"))
NAMES_OF_FIELDS = EXPLANATORY | QUOTES | set(TARGET)

# Series that are never merged unasked: the sum or mean of two of them means nothing.
KEPT_APART = frozenset(
    _words(
        "series sensor probe meter metric variable measure indicator parameter material matnr "
        "part account konto sachkonto cuenta compte section"
    )
)
# Words that leave a column's meaning as it is: "Material No." is the material.
KEY_SUFFIX = frozenset(_words("id code no nr num number name key full gl g l type"))
CODE_SUFFIX = ("number", "nummer", "numero", "num", "type", "center", "centre", "document")
# Columns that tell rows apart, and yet name no series.
OF_ONE_ROW = frozenset(_words("batch document doc memo comment comments note notes reference ref"))
STATUS = frozenset(
    _words("status state quality flag validity valid qc outcome result estado statut qualitat")
)
# A reading with such a status is none. One that is merely "bad" may be of bad air.
INVALID = frozenset([*_words("invalid nodata ungultig invalido invalide"), "no data", "not valid"])
DOUBTFUL = frozenset(_words("bad missing fehlend"))
# A transaction with such a status did not take place.
VOID = frozenset(
    _words(
        "failed failure declined denied rejected cancelled canceled void voided deleted draft "
        "reversed blocked expired storniert fehlgeschlagen abgelehnt cancelado anulado rechazado "
        "fallido annule annulee refuse echoue"
    )
)
INCOME = frozenset(_words("income revenue einnahme einnahmen ingreso ingresos recette recettes"))
EXPENSE = frozenset(_words("expense expenses ausgabe ausgaben gasto gastos depense depenses"))
# Other labels that give the direction of an amount that is written without its sign.
OPPOSITES = tuple(
    frozenset(pair.split("/"))
    for pair in _words(
        "debit/credit dr/cr d/c soll/haben s/h debe/haber in/out inflow/outflow deposit/withdrawal "
        "receipt/issue sale/refund sale/return charge/refund payment/refund"
    )
)
CURRENCY = frozenset(_words("currency ccy curr crcy wahrung waehrung moneda divisa devise"))
# The most traded of ISO 4217, without those that spell a word, such as ALL, CUP and PEN.
CURRENCY_CODES = _words(
    "USD EUR GBP CHF JPY CAD AUD NZD CNY HKD SGD INR KRW TWD THB MYR IDR PHP VND SEK NOK DKK PLN "
    "CZK HUF RON RUB UAH TRY ILS AED SAR ZAR NGN KES EGP MXN BRL ARS CLP COP"
)
# "Converted Amount" is in the one currency of the books.
CONVERTED = frozenset(
    _words("converted base home local lc loc reporting functional settlement hauswahrung")
) | {code.lower() for code in CURRENCY_CODES}
UNIT = frozenset(_words("unit units uom eun bun einheit me mengeneinheit unidad unite"))
UNITS_OF_MEASURE = frozenset(
    _words(
        "mg g kg t to lb lbs oz ml l gal mm cm m km ft m2 m3 ea each pc pcs st stk piece pieces "
        "box case pal pallet w kw mw wh kwh mwh gwh ms s min h kb mb gb c f k"
    )
)
MONEY = frozenset(
    _words(
        "amount amt sales revenue price cost total subtotal net gross fee tax debit credit balance "
        "spend betrag umsatz importe ventas montant ventes"
    )
)
SALES = frozenset(_words("sales revenue umsatz ventas ventes"))
QUANTITY = frozenset(
    _words(
        "quantity qty units count cnt orders visits clicks impressions sessions weight menge "
        "anzahl absatz cantidad unidades quantite"
    )
)
# What a log records of each call or visit, and nobody adds up.
OF_ONE_EVENT = frozenset(_words("age rating score priority severity acuity triage satisfaction"))

DURATION = frozenset(_words("duration wait waiting seconds secs minutes mins stay los dauer"))

# Valid for both `re` and Arrow.
TOTAL = (
    r"^(?:(?:grand |sub|sub-)?total(?:s|es)?|totaux|sum|suma|summe|gesamt\w*|insgesamt"
    r"|annual|average|ytd|m13)\b"  # M13 is the year's average at the US Bureau of Labor Statistics
)
SUBTOTAL = r"\b(?:(?:sub)?totals?|summe|zwischensumme|gesamt\w*)\b"
BALANCE = (
    r"^(?:(?:opening|beginning|starting|closing|ending|previous) balance|net (?:movement|change)"
    r"|(?:balance )?(?:brought|carried) forward|balance (?:forward|[bc]/[fd])"
    r"|(?:anfangs|end)(?:saldo|bestand)|saldovortrag|saldo (?:inicial|final|anterior)"
    r"|solde (?:initial|final))\b"
)


def is_balance(text: str) -> bool:
    return bool(re.match(BALANCE, text, re.IGNORECASE))


def is_subtotal(text: str) -> bool:
    """Whether a label names a sum, as "Total for Rent" and "North Total" do."""
    return bool(re.search(SUBTOTAL, text, re.IGNORECASE))


def is_total(text: str) -> bool:
    return bool(re.match(TOTAL, text, re.IGNORECASE))
