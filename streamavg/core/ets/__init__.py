"""The mathematics that the EU emissions trading system prescribes (Regulation 2018/2066)."""
