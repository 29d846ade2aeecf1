"""Recognise the sign or code of a currency."""

import unicodedata

_CODES = frozenset(
    """aed ars aud bdt bgn brl cad chf clp cny cop czk dkk egp eur gbp hkd huf idr ils inr isk jpy
    kes krw mxn myr ngn nok nzd php pkr pln rmb ron rub sar sek sgd thb try twd uah usd vnd zar
    fr ft kč kr lei r rm rp rs tl zł грн лв р руб 元 円 원""".split()  # noqa: RUF001, SIM905
)
_SIGN_OF = {"usd": "$", "us$": "$", "eur": "€", "gbp": "£", "inr": "₹", "rs": "₹"}


def currency_named(text: str) -> str | None:
    """One spelling for the currency that `text` names, if it names one.

    >>> [currency_named(text) for text in ("EUR", "HK$", "kr.", "k$", "kg")]
    ['€', 'hk$', 'kr', None, None]
    """
    name = text.lower().removesuffix(".")
    # A cent is not a whole unit, and k$ and M$ are thousands and millions.
    is_sign = len(name) == 1 and unicodedata.category(name) == "Sc" and name != "¢"
    is_dollar = name in ("a$", "au$", "c$", "ca$", "hk$", "mx$", "nt$", "nz$", "r$", "s$", "us$")
    return _SIGN_OF.get(name, name) if is_sign or is_dollar or name in _CODES else None
