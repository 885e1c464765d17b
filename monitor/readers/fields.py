"""The fields that a table's columns can hold, and the usual headers of each."""

_DEFAULT_DATES = """defaultdate dateofdefault defaulted defaultedon faildate failuredate failed closingdate dateclosed
    bankruptcydate filingdate datefiled petitiondate crediteventdate eventdeterminationdate ausfalldatum"""
_HOLDING_DATES = """asofdate asof asat asofdt holdingsdate holdingdate positiondate snapshotdate snapshot reportdate
    reportingdate reportingperiod monthlyreportingperiod reportperiod period periodend monthend cutoffdate stichtag"""
_MARKET_VALUES = """marketvalue marketval mktvalue mktval mv basemarketvalue marketvaluebase fairvalue marketfairvalue
    marktwert kurswert val"""
IDENTIFIERS = ("isin", "cusip", "lei", "red", "ticker")
_PAR = "parvalue paramount par facevalue faceamount nominal"

_SPELLINGS = {
    "name": """obligor obligorname issuer issuername counterparty counterpartyname borrower borrowername referenceentity
        refentity name company companyname entity entityname bankname institutionname institution firm debtor debtorname
        customer customername client emittent emetteur emisor firma unternehmen conm portfoliocompany holdingname
        holdings holding securityname nameoftheinstrument securitydescription ticker issuerticker symbol shortname
        security wertpapier description obligorid counterpartyid borrowerid customerid issuerid loanid loannumber""",
    "cert": "cert certificate certnumber fdiccert fdiccertificate fdiccertificatenumber",
    "isin": "isin isincode idisin",
    "cusip": "cusip idcusip",
    "lei": "leicode lei issuerlei legalentityidentifier",
    "red": "redcode red red6 markitredcode",
    "ticker": "ticker issuerticker",
    "exposure": f"""exposure ead exposureatdefault exposureamount netexposure {_MARKET_VALUES} notional notionalvalue
        notionalamount outstanding outstandingbalance currentbalance balance principal {_PAR} amount loanamount
        loanamnt principalamount facilityamount position asset assets totalassets""",
    "side": "side longshort buysell ls bs direction protection payoffprofile",
    "pd": """pd pd1y 1ypd pd1yr pd1year 1yearpd oneyearpd pd12m 12mpd annualpd probabilityofdefault defaultprobability
        defaultprob probdefault defaultrate meandefaultrate edf""",
    "lgd": "lgd lossgivendefault severity lossseverity lossrate",
    "recovery": "recovery recoveryrate rr realrecovery assumedrecovery finalprice auctionfinalprice",
    "rating": """newrating currentrating currrtg rating creditrating issuerrating compositerating sprating sp rtgsp
        standardpoors moodysrating moodyrating moodys moody rtgmoody fitchrating fitch internalrating ratinggrade grade
        riskrating riskgrade loangrade creditquality quality""",
    "book": "book bookname tradingbook portfolio",
    "sector": "sector industry industrysector gicssector industrygroup business sektor branche",
    "maturity": """maturity maturitydate finalmaturity matdate maturitydt terminationdate scheduledterminationdate
        expiry expirydate expiration expirationdate enddate falligkeit laufzeitende echeance vencimiento""",
    "currency": "currency ccy curr crncy currencycode currencyname wahrung marketcurrency localcurrency",
    "class": "assetclass assettype securitytype instrumenttype holdingtype anlageklasse",
    "instrument": "instrument instrumenttype product producttype",
    "coupon": """coupon couponrate fixedcoupon runningcoupon running runningspread dealspread strike fixedrate cpn
        couponyield kupon""",
    "par": _PAR,
    "spread_duration": "spreadduration spreaddur creditduration oasd",
    "duration": "effectiveduration effduration duration modduration modifiedduration",
    "type": "type eventtype event",
    "time": f"""{_DEFAULT_DATES} date datetime timestamp time dates observationdate {_HOLDING_DATES} tradedate quotedate
        pricedate pricingdate businessdate valuationdate eventdate eventtime ratingdate ratingactiondate actiondate
        clearingdate timeperiod datadate caldt day datum""",
    "spread": """bp bps spread parspread cdsspread midspread spreadmid cds cdsmid parspreadmid convspread
        conventionalspread quotedspread creditspread oas""",
    "upfront": "upfront upfrontmid midupfront upfront5y 5yupfront upfrontfee puf upf points pts",
    "bid": "bid bidspread pxbid",
    "ask": "ask offer askspread pxask",
    "tenor": "tenor term years laufzeit",
    "tier": "tier seniority seniorityrank debttier rank",
    "level": """level indexlevel close closelast closeprice closingprice adjclose adjustedclose price indexvalue
        schlusskurs""",
    "price": "price cleanprice marketprice midprice settlementprice settleprice eodprice px",
    "value": "value pxlast last lastprice mid pxmid quote obsvalue dernier zuletzt ultimo",
    "rate": "rate zerorate zero spotrate discountrate yield discountfactor",
    "series": "series seriesid",
    "loss": "cost estimatedloss loss",
    "assets": "qbfasset totalassets assets",
    "year": "year",
    "count": "total savings banks obligors firms institutions issuers count universe",
}
SPELLINGS = {name: tuple(words.split()) for name, words in _SPELLINGS.items()}
"""For each field, the keys of the headers that mean it, best first."""
DEFAULT_DATES, HOLDING_DATES, MARKET_VALUES = map(str.split, (_DEFAULT_DATES, _HOLDING_DATES, _MARKET_VALUES))
