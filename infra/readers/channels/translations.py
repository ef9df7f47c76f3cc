"""Airbnb's and Booking.com's headers in the languages of hosts' accounts. English comes first."""

AIRBNB = {
    "reservation_id": "Confirmation code|Code de confirmation|Código de confirmación|Bestätigungs-Code"
    "|Código de confirmação|Codice di conferma|Bevestigingscode|確認コード",
    "property_id": "Listing|Logement|Annonce|Hébergement|Anuncio|Alojamiento|Espacio|Inserat|Annuncio|Advertentie"
    "|リスティング",
    "booked_on": "Booking date|Booked|Date de réservation|Réservée|Reservada|Reservado|Fecha de la reserva"
    "|Fecha de reserva|Fecha de la reservación|Buchungsdatum|Gebucht|Data da reserva|Data di prenotazione|Prenotata"
    "|Boekingsdatum|Gereserveerd|予約日|予約済み",
    "check_in": "Start date|Date de début|Fecha de inicio|Startdatum|Data de início|Data di inizio|Begindatum|開始日",
    "check_out": "End date|Date de fin|Fecha de finalización|Enddatum|Data de término|Data de fim|Data di fine"
    "|Einddatum|終了日",
    "nights": "Nights|# of nights|Nuits|# des nuits|# de nuits|Nombre de nuits|Noches|N.º de noches|# de noches"
    "|Número de noches|Nächte|Anzahl der Nächte|# Nächte|Noites|Nº de noites|Notti|N. di notti|Nachten|泊数|宿泊日数",
    "currency": "Currency|Devise|Moneda|Divisa|Währung|Moeda|Valuta|通貨",
}
AIRBNB_EARNED = "Earnings|Revenus|Ganancias|Ingresos|Einkünfte|Verdienst|Ganhos|Guadagni|Inkomsten|収入"
AIRBNB_STATUS = "Status|Statut|Estado|Stato|ステータス"
AIRBNB_PAYMENTS = {
    "row_type": "Type|Tipo|Typ|種別",
    "paid_on": "Date|Fecha|Datum|Data|日付",
    "gross": "Gross earnings|Revenus bruts|Ingresos brutos|Ganancias brutas|Bruttoeinkünfte|Ganhos brutos"
    "|Guadagni lordi|Bruto-inkomsten|総収入",
    "payout": f"Amount|Montant|Importe|Monto|Betrag|Valor|Importo|Bedrag|金額|{AIRBNB_EARNED}",
    "service_fee": "Service fee|Host service fee|Host fee|Frais de service|Comisión de servicio|Comisión del servicio"
    "|Tarifa de servicio|Tarifa por servicio|Servicegebühr|Taxa de serviço|Costi del servizio|Servicekosten|サービス料",
    "cleaning_fee": "Cleaning fee|Frais de ménage|Gastos de limpieza|Tarifa de limpieza|Reinigungsgebühr"
    "|Taxa de limpeza|Spese di pulizia|Schoonmaakkosten|清掃料金",
    "pet_fee": "Pet fee|Frais pour animaux|Frais pour les animaux|Tarifa por mascotas|Haustiergebühr",
    "paid_out": "Paid out|Versé|Ingresos recibidos|Cobrado|Pagado|Total pagado|Ausgezahlt|Pago|Pagato|Uitbetaald",
    "earnings_year": "Earnings year|Année des revenus|Año de ingresos|Año de ganancias|Ertragsjahr|Ganhos do ano"
    "|Annualità guadagni|Inkomstenjaar",
}
AIRBNB_UNUSED = (
    "Fast pay fee|Frais de Versement sur carte bancaire|Tarifa por Pago rápido|Tarifa de Pago rápido"
    "|Gebühr für schnelle Zahlung|Taxa de pagamento rápido|Occupancy taxes|Airbnb remitted tax"
    "|Taxes reversées par Airbnb|Impuesto liquidado por Airbnb|Impuestos de ocupación|Von Airbnb abgeführte Steuer"
    "|Impostos de ocupação|Tassa di soggiorno|Door Airbnb doorbelaste en afgedragen heffingen"
)

BOOKING = {
    "reservation_id": "Book number|Reservation number|Buchungsnummer|Reservierungsnummer|Numéro de réservation"
    "|Número de reserva|Número da reserva|N° di prenotazione|Numero di prenotazione|Boekingsnummer|Reserveringsnummer"
    "|Numer rezerwacji",
    "property_id": "Unit type|Art der Wohneinheit|Type d'hébergement|Tipo de unidad|Tipo de unidade|Tipologia unità"
    "|Tipo di unità|Property name",
    "booked_on": "Booked on|Gebucht am|Réservé le|Date de réservation|Fecha de reserva|Reservado em"
    "|Data di prenotazione|Geboekt op|Data rezerwacji",
    "check_in": "Check-in|Arrival|Anreise|Arrivée|Entrada|Arrivo|Aankomst|Zameldowanie",
    "check_out": "Check-out|Departure|Abreise|Départ|Salida|Saída|Partenza|Vertrek|Wymeldowanie",
    "nights": "Duration (nights)|Aufenthaltsdauer (Nächte)|Durée (nuits)|Duración (noches)|Duração (noites)"
    "|Durata (notti)",
    "status": "Status|Statut|Estado|Stato",
    "rooms": "Rooms|Zimmer|Chambres|Hébergements|Habitaciones|Quartos|Camere/unità|Camere|Kamers|Pokoje",
    "gross": "Price|Final amount|Preis|Tarif|Prix|Precio|Preço|Prezzo|Prijs|Cena",
    "currency": "Currency",
    "cancelled_on": "Cancellation date|Stornierungsdatum|Date d'annulation|Fecha de cancelación|Data de cancelamento"
    "|Data di cancellazione|Annuleringsdatum",
}
BOOKING_COMMISSION = (
    "Commission amount|Kommissionsbetrag|Montant de la commission|Importe de la comisión|Valor da comissão"
    "|Importo commissione|Commissiebedrag|Kwota prowizji"
)
BOOKING_BOOKER = "Booked by|Gebucht von|Réservé par|Reservado por|Prenotato da|Geboekt door"
BOOKING_UNUSED = (
    f"{BOOKING_COMMISSION}|Commission %|Kommission %|Comisión %|Comissão %|% commissione|Original amount|Payment fee"
    "|Room nights|Hotel id|Payment status|Zahlungsstatus|Statut du paiement|Estado del pago|Stato del pagamento"
)
